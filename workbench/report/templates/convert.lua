-- Converts a JSON list of texts, each on its own, in one pandoc process.
local texts = pandoc.json.decode(io.read("a"), false)
local options = { html_math_method = "mathml", wrap_text = "none", highlight_method = "none" }
local no_files = {}
for index, text in ipairs(texts) do
  texts[index] = pandoc.write(pandoc.read(text, arg[1], nil, no_files), arg[2], options)
end
io.write(pandoc.json.encode(texts))
