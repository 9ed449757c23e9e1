// Tables that never clip: text wraps, then the type shrinks, then columns continue below.
#import "prose.typ": *

#let padding = 4pt
#let digit = regex("[1-9]")
#let line-end = regex("[\n-\r\u{85}\u{2028}\u{2029}]")
#let styles = (b: strong, i: emph, u: underline, s: strike, sub: sub, sup: super)
#let sizes = (9.5pt, 9pt, 8.5pt, 8pt, 7.5pt, 7pt)

// Text that follows a column of numbers would otherwise touch it.
#let indent(part, column) = if column > 0 and part.flush_right.slice(column - 1, column + 1) == (true, false) { 9pt } else { 0pt }

// The least width that a column can wrap to, and the width at which nothing in it wraps.
#let column-widths(part, column) = {
  // All digits have one width, so a column of numbers has few shapes to measure.
  let widest(strings, weight) = measure(text(
    size: sizes.first(),
    weight: weight,
    number-width: "tabular",
    strings.map(string => string.replace(digit, "0")).dedup().map(breakable).join(linebreak()),
  )).width
  let words(strings) = strings.map(string => string.split(" ").map(pieces)).flatten()
  let weight = if true in part.bold { "bold" } else { "regular" }
  let head = (part.items.at(column),)
  let cells = part.rows.map(row => row.at(column))
  let whole = widest(cells, weight)
  let short = whole < if part.flush_right.at(column) { 100pt } else { 55pt }
  let least = if short { whole } else { calc.max(widest(words(cells), weight), 55pt) }
  least = calc.max(least, widest(words(head), "bold")) + 0.5pt
  let body = calc.max(least, whole + 0.5pt)
  let most = calc.max(body, widest(head, "bold") + 0.5pt)
  let extra = indent(part, column)
  (least: least + extra, body: body + extra, most: most + extra)
}

// Spare room goes first to cells that would wrap, then to headings that would, then evenly.
#let share(widths, room) = {
  let given = widths.map(width => width.least)
  for goal in ("body", "most") {
    let wants = widths.zip(given).map(((width, has)) => calc.max(width.at(goal) - has, 0pt))
    let spare = room - given.sum()
    for (rank, (column, want)) in wants.enumerate().sorted(key: pair => pair.last()).enumerate() {
      let grant = calc.min(want, spare / (wants.len() - rank))
      given.at(column) += grant
      spare -= grant
    }
  }
  given.map(has => has + (room - given.sum()) / given.len())
}

// The table, and a `stand-in` of the same height that takes far less time to measure.
#let draw(part, columns, widths, size, width) = {
  let scale = size / sizes.first()
  let gutters = 2 * padding * columns.len()
  let natural = widths.map(width => width.most).sum() * scale + gutters
  let total = if natural < 0.4 * width { 0.6 * width } else { width }
  let headed = part.items.any(name => name != "")
  let cell(row, column, string, ..style) = text(..style, {
    for (words, tags) in part.styled.at(str(row) + "," + str(column), default: ((string, ()),)) {
      let run = if "code" in tags { raw(words) } else { breakable(words) }
      tags.fold(run, (body, tag) => styles.at(tag, default: it => it)(body))
    }
  })
  // In a long table whose first column names each run of rows once, a new page names it again.
  let names = part.rows.map(row => row.first())
  let in-runs = part.appendix and part.rows.len() > 32 and "" in names
  let carried(line) = context {
    let rows = query(selector(<run-row>).before(here()))
    if rows.len() > 1 and rows.at(-2).location().page() < here().page() {
      let name = names.slice(0, line).rev().find(name => name != "")
      if name != none { place(text(fill: grey, style: "italic", breakable(name))) }
    }
  }
  // Most cells are bare text, which is set much sooner than a styled cell.
  let body-cell(line, row, bold, column) = {
    let string = row.at(column)
    if in-runs and column == 0 {
      [#metadata(none)<run-row>]
      if string == "" { carried(line) } else { cell(line, column, string, weight: if bold { "bold" } else { "regular" }) }
    } else if bold or part.styled.len() > 0 or string.len() > word-limit {
      table.cell(breakable: string.len() > 600, cell(line, column, string, weight: if bold { "bold" } else { "regular" }))
    } else { string }
  }
  let given = share(widths, (total - gutters) / scale)
  let gap = if part.rows.len() > 32 { 2.7pt } else { 3.6pt }
  let styled(body) = {
    set table.cell(breakable: false)
    set text(size: size, number-width: "tabular", hyphenate: false)
    set par(justify: false, leading: 0.45em)
    body
  }
  let of-rows(rows, ..more) = styled(table(
    columns: given.map(each => each * scale + 2 * padding),
    inset: columns.map(column => (left: padding + scale * indent(part, column), right: padding, y: gap)),
    stroke: none,
    fill: (_, y) => if y > 0 and calc.even(y) { tint },
    align: columns.map(column => top + if part.flush_right.at(column) { right } else { left }),
    table.hline(stroke: 0.8pt + navy),
    ..if headed {
      (table.header(
        ..columns.map(column => table.cell(align: bottom, cell(0, column, part.items.at(column), weight: "bold", fill: navy))),
        table.hline(stroke: 0.4pt + navy),
      ),)
    },
    ..rows.zip(part.bold).enumerate(start: 1).map(((line, (row, bold))) => columns.map(column => body-cell(line, row, bold, column))).flatten(),
    ..more,
    table.hline(stroke: 0.8pt + navy),
  ))
  let wraps = given.zip(widths).any(((has, width)) => has < width.body - 0.01pt)
  if wraps or part.styled.len() > 0 or part.rows.any(row => row.any(string => line-end in string)) {
    let body = of-rows(part.rows)
    return (body: body, stand-in: body)
  }
  let line = measure(styled[0]).height + 2 * gap
  // Rows of a known height are set once, and others are measured first.
  let body = of-rows(part.rows, rows: if headed { (auto, line) } else { line })
  (body: body, stand-in: of-rows((), table.cell(colspan: columns.len(), inset: 0pt, block(height: part.rows.len() * line))))
}

#let fitted-table(part, width) = {
  let all = range(part.items.len())
  let widths = all.map(column => column-widths(part, column))
  let fits(columns, size, slack: 0pt) = width >= columns.map(column => {
    let (least, body) = widths.at(column)
    calc.min(body, least + slack) * (size / sizes.first()) + 2 * padding
  }).sum()
  let size = sizes.slice(0, 3).find(size => fits(all, size, slack: 70pt))
  if size == none { size = sizes.slice(2).find(size => fits(all, size)) }
  let groups = (all,)
  if size == none {
    size = 8.5pt
    groups = ((0,),)
    for column in all.slice(1) {
      if groups.last().len() > 1 and not fits(groups.last() + (column,), size, slack: 40pt) { groups.push((0,)) }
      groups.last().push(column)
    }
  }
  let drawn = groups.map(columns => draw(part, columns, columns.map(column => widths.at(column)), size, width))
  let joined(key) = drawn.map(each => block(spacing: 6pt, each.at(key))).join()
  (body: joined("body"), stand-in: joined("stand-in"))
}
