// The colours, and markdown that pandoc has turned into Typst.
#let navy = rgb("#17406d")
#let grey = rgb("#5f6670")
#let tint = rgb("#f2f5f9")

#let prose(source) = eval(source, mode: "markup", scope: (horizontalrule: line(length: 100%)))

// Plain text in which a very long word may break, as an empty box allows.
#let word-limit = 24
#let pieces(word) = if word.len() <= word-limit { (word,) } else {
  let letters = word.clusters()
  if letters.len() <= word-limit { (word,) } else { letters.chunks(8).map(array.join) }
}
#let breakable(string) = if string.len() <= word-limit { string } else {
  string.split(" ").map(word => pieces(word).join(box())).join(" ")
}
