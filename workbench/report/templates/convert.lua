-- Converts a JSON list of texts, each on its own, in one pandoc process.
local texts = pandoc.json.decode(io.read("a"), false)
local options = { html_math_method = "mathml", wrap_text = "none", highlight_method = "none" }
local no_files = {}

-- Typst would set -- as a dash and ... as an ellipsis, and drop -?, which Jupyter shows as typed.
local function as_typed(word)
  if arg[2]:find("^typst") and (word.text:find("%-[-?]") or word.text:find("%.%.%.")) then
    return pandoc.RawInline("typst", (word.text:gsub("[^0-9A-Za-z\128-\255]", "\\%0")))
  end
end

for index, text in ipairs(texts) do
  local document = pandoc.read(text, arg[1], nil, no_files):walk({ Str = as_typed })
  texts[index] = pandoc.write(document, arg[2], options)
end
io.write(pandoc.json.encode(texts))
