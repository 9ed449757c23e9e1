// The PDF report. Everything that it says comes from report.json.
#import "prose.typ": *
#import "tables.typ": fitted-table
#import "flow.typ": flow

// Typst reuses an earlier layout only under the same styles and functions, and those hold every
// variable that they name. So the parts are read last, and no variable up here has them.
#let (cover, families, paper, running_title) = json("report.json")
#let margin = (x: 2.2cm, top: 2.3cm, bottom: 2.2cm)

#set document(title: cover.title, author: if cover.author == "" { () } else { cover.author })
#set text(font: ("Libertinus Serif", ..families, "DejaVu Sans"), size: 11pt, fill: rgb("#1a1a1a"), lang: "en", region: "gb", ligatures: false)
#set par(justify: true, leading: 0.62em, spacing: 1.1em)
#set smartquote(enabled: false)
#set list(indent: 2pt, spacing: 0.7em, marker: text(fill: navy)[•])
#set table(stroke: (_, y) => (bottom: if y == 0 { 0.5pt + navy } else { 0.3pt + luma(210) }), inset: 4pt)
#show figure.where(kind: table): it => {
  set text(size: 9pt)
  set par(justify: false)
  it.body
}
#show link: it => if type(it.dest) == str { text(fill: navy, it) } else { it }
#show heading: it => {
  set par(justify: false)
  set text(fill: navy, size: (17pt, 12.5pt, 11pt).at(calc.min(it.level, 3) - 1), hyphenate: false)
  if it.numbering == none { it.body } else {
    grid(columns: 2, column-gutter: 0.65em, text(fill: grey, weight: "regular", (it.numbering)()), it.body)
  }
}
#set page(
  paper: paper,
  margin: margin,
  header: context if here().page() > 1 {
    let sections = query(heading.where(level: 1)).filter(it => it.location().page() <= here().page())
    let opening = sections.filter(it => it.location().page() == here().page())
    set text(size: 8.5pt, fill: grey)
    set par(justify: false)
    grid(
      columns: (1fr, 1fr),
      align: (left + bottom, right + bottom),
      inset: (bottom: 4pt),
      stroke: (bottom: 0.4pt + luma(200)),
      running_title,
      if opening.len() > 0 { opening.first().body } else if sections.len() > 0 { sections.last().body },
    )
  },
  footer: context {
    set text(size: 8.5pt, fill: grey)
    [#cover.organization #h(1fr) Page #counter(page).display() of #counter(page).final().first()]
  },
)

#let item(body, above: 12pt, below: 12pt, ..rest) = (
  (body: body, above: above, below: below, level: 0, float: none, shrunk: none, stand-in: none, whole: false, fresh: false) + rest.named()
)
#let wording(part) = if part.typst == "" { breakable(part.text) } else { prose(part.typst) }
#let anchor(part) = [#metadata(none)#label(part.anchor)]
#let caption(part) = {
  set text(size: 9.5pt)
  set par(justify: false, leading: 0.5em)
  text(weight: "bold", fill: navy, part.number + if part.text != "" { "." })
  " "
  breakable(part.text)
}

#let masthead() = {
  set par(justify: false, leading: 0.4em)
  set text(hyphenate: false)
  if cover.organization != "" or cover.logo != none {
    block(below: 16pt, grid(
      columns: (1fr, auto),
      align: horizon,
      text(size: 12pt, weight: "bold", fill: grey, cover.organization),
      if cover.logo != none {
        image(cover.logo.file, width: calc.min(measure(image(cover.logo.file, height: 38pt)).width, 150pt))
      },
    ))
  }
  let size = if cover.title.len() > 80 { 19pt } else { 25pt }
  block(below: 15pt, text(size: size, weight: "bold", fill: navy, breakable(cover.title)))
  if cover.subtitle != "" { block(below: 11pt, text(size: 13pt, fill: grey, cover.subtitle)) }
  let byline = (cover.author, cover.date).filter(string => string != "")
  block(below: 13pt, text(fill: grey, byline.join("  ·  ")))
  line(length: 100%, stroke: 1.6pt + navy)
}

#let contents(entries) = {
  set par(justify: false, leading: 0.4em)
  set text(size: 9.5pt, hyphenate: false)
  if entries.len() > 90 { entries = entries.filter(part => part.level == 1) }
  let entry(part) = block(above: if part.level == 1 { 9pt } else { 4.6pt }, below: 0pt, {
    set text(weight: "bold", fill: navy) if part.level == 1
    let target = label(part.anchor)
    grid(
      columns: (22pt, 1fr, 18pt),
      align: (left, left, right + bottom),
      part.number, link(target, wording(part)), context counter(page).at(target).first(),
    )
  })
  let starts = range(entries.len()).filter(index => entries.at(index).level == 1)
  let middle = starts.sorted(key: index => calc.abs(index - entries.len() / 2 - 0.4)).at(0, default: 0)
  block(below: 12pt, text(size: 17pt, weight: "bold", fill: navy)[Contents])
  grid(columns: (1fr, 1fr), column-gutter: 26pt, entries.slice(0, middle).map(entry).join(), entries.slice(middle).map(entry).join())
}

#let set-part(part, width, height) = if part.kind == "heading" {
  let number = if part.appendix { "Appendix " } + part.number
  item(
    [#heading(level: part.level, numbering: if part.number != "" { (..) => number }, wording(part))#label(part.anchor)],
    above: (30pt, 21pt, 15pt).at(calc.min(part.level, 3) - 1),
    below: 11pt,
    fresh: part.appendix and part.number == "A",
    level: part.level,
  )
} else if part.kind == "figure" {
  let picture(scale) = image(part.image.file, alt: part.number + " " + part.text, width: scale * calc.min(part.image.width * 1pt, width))
  let natural = measure(picture(1)).height
  let most = calc.min(1, 0.86 * height / natural)
  let body(scale) = {
    block(width: 100%, below: 6pt, anchor(part) + align(center, picture(scale * most)))
    caption(part)
  }
  item(body(1), above: 14pt, below: 17pt, float: "figure", whole: true, shrunk: body, picture: natural * most)
} else if part.kind == "table" {
  let framed(body) = {
    block(sticky: true, below: 7pt, anchor(part) + caption(part))
    body
    if part.note != "" { block(above: 5pt, text(size: 8.5pt, fill: grey, breakable(part.note))) }
  }
  let (body, stand-in) = fitted-table(part, width)
  item(framed(body), above: 17pt, below: 17pt, float: "table", stand-in: framed(stand-in))
} else if part.kind == "key_figures" {
  let size = if calc.max(..part.rows.map(row => row.last().len()), 0) * part.rows.len() > 44 { 15pt } else { 19pt }
  item(above: 13pt, below: 16pt, grid(
    columns: if part.rows.len() not in range(1, 6) { (1fr,) * 4 } else {
      part.rows.map(row => calc.clamp(row.last().clusters().len() + 1, 12, 24) * 1fr)
    },
    gutter: 5pt,
    inset: (x: 9pt, y: 11pt),
    fill: tint,
    ..part.rows.map(((name, value)) => {
      set par(justify: false, leading: 0.4em)
      set text(hyphenate: false)
      block(below: 6pt, text(size: size, weight: "bold", fill: navy, value))
      text(size: 8.8pt, fill: grey, name)
    }),
  ))
} else if part.kind == "code" {
  let longest = calc.max(..part.text.split("\n").map(line => line.clusters().len()), 1)
  let size = calc.clamp((width - 14pt).pt() / longest / 0.61, 6, 8) * 1pt
  let columns = calc.floor((width - 14pt) / size / 0.605)
  let lines = part.text.split("\n").map(line => line.clusters().chunks(columns).map(array.join).join("\n"))
  item(block(width: 100%, fill: tint, inset: 7pt, {
    set par(justify: false)
    show raw: set text(size: size)
    raw(lines.join("\n", default: ""), block: true)
  }))
} else if part.kind == "prose" {
  item(prose(part.typst))
} else if part.kind == "bullets" {
  item(list(..part.items.map(breakable)))
} else if part.kind == "links" {
  item(list(..part.rows.map(((name, path)) => link(path + ".pdf", breakable(name)))))
} else if part.kind == "pointer" {
  item(link(label(part.anchor), text(size: 10pt, fill: grey, style: "italic", breakable(part.text))))
} else if part.kind == "skipped" {
  item(text(fill: grey, style: "italic", breakable(part.text)))
} else {
  item(par(if part.lead != "" { text(weight: "bold", fill: navy, part.lead) + " " } + wording(part)))
}

#context {
  let report = json("report.json")
  let width = page.width - 2 * margin.x
  let height = page.height - margin.top - margin.bottom
  let set-all(parts) = parts.map(part => set-part(part, width, height))
  // The summary is set closer, to keep it on one page.
  let close(item) = item + (
    body: { set text(size: 10pt); set par(leading: 0.55em); item.body },
    stand-in: none,
    above: 0.7 * item.above,
    below: 0.7 * item.below,
  )
  let front = (item(masthead(), below: 12pt, whole: true), ..set-all(report.summary).map(close))
  // The summary's figures stay with it, ahead of the contents.
  front = front.map(item => item + (float: none))
  let listing = if report.contents.len() > 0 { (item(contents(report.contents), above: 24pt, below: 20pt, whole: true),) } else { () }
  flow((..front, ..listing, ..set-all(report.body)), width, height)
}
