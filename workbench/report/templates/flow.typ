// Fills the pages. A figure or a table stays where it was written if it fits there; otherwise
// it waits for the top of the next page while the text after it moves up. Typst's own floats
// always leave their place, and can come before the heading that they belong to.
//
// An item has `body`, `above`, `below`, `level` (of a heading, else 0), `float` (its kind or
// none), `whole` (never to be split), `fresh` (starts a page, unless this one is half empty),
// `stand-in` (none, or something as high as the body to measure in its place),
// and `shrunk` (none, or a function from a scale to a body whose `picture` is that much less high).

#let least-scale = 0.86

#let flow(items, width, height) = {
  let items = items.map(item => {
    let size = measure(block(width: width, if item.stand-in == none { item.body } else { item.stand-in })).height
    let long = size > height * if item.whole { 1 } else if item.float == none { 0.16 } else { 0.48 }
    item + (size: size, long: long, float: if not long { item.float })
  })
  // `page` is how far down the page is filled, and the space that its last item asks below.
  let start(page, item) = if page.y == 0pt { 0pt } else { page.y + calc.max(page.below, item.above) }
  let fits(page, item) = start(page, item) + (if item.long { 70pt } else { item.size }) <= height
  let after(page, item) = {
    let y = if fits(page, item) { start(page, item) } else { 0pt } + item.size
    while y > height { y -= height - 22pt }
    (y: y, below: item.below)
  }
  let squeezed(page, item) = {
    if fits(page, item) or item.shrunk == none { return item }
    let lacking = start(page, item) + item.size - height + 1pt
    let scale = 1 - lacking / item.picture
    if scale < least-scale { item } else { item + (body: (item.shrunk)(scale), size: item.size - lacking) }
  }
  let text-follows(index) = index + 1 < items.len() and {
    let next = items.at(index + 1)
    next.level == 0 and next.float == none and not next.long
  }
  // A heading stays on this page only with something of its own under it.
  let opens(page, index) = {
    for (offset, item) in items.slice(index).enumerate() {
      if item.level == 0 {
        let can-wait = item.float != none and text-follows(index + offset) and page.y < 0.8 * height
        return can-wait or fits(page, squeezed(page, item))
      }
      if not fits(page, item) { return false }
      page = after(page, item)
    }
    true
  }

  let page = (y: 0pt, below: 0pt)
  let waiting = ()
  let index = 0
  let under-heading = false
  while index < items.len() or waiting.len() > 0 {
    let item = if index < items.len() { squeezed(page, items.at(index)) }
    // Figures keep their order and so do tables, but one kind may pass the other.
    let ready = range(waiting.len()).find(place => (
      waiting.slice(0, place).all(other => other.float != waiting.at(place).float)
        and fits(page, squeezed(page, waiting.at(place)))
    ))
    let turn = waiting.len() > 0 and (
      item == none
        or ready != none
        or item.long
        or item.fresh
        or waiting.len() > 3
        or item.level > 0 and (
          page.y > height * (if item.level == 1 { 0.6 } else { 0.83 })
            or not opens(page, index)
            or items.at(index + 1, default: item).float != none
        )
        or item.float == none and not fits(page, item)
    )
    if turn and not under-heading {
      item = squeezed(page, waiting.remove(if ready == none { 0 } else { ready }))
    } else {
      index += 1
      let queued = waiting.any(other => other.float == item.float)
      let movable = item.float != none and (not under-heading or text-follows(index - 1))
      if movable and (queued or not fits(page, item)) {
        waiting.push(items.at(index - 1))
        continue
      }
      if item.fresh and page.y > 0.55 * height {
        colbreak(weak: true)
        page.y = 0pt
      }
      if item.level > 0 and not opens(page, index - 1) { page.y = 0pt }
    }
    under-heading = item.level > 0
    page = after(page, item)
    block(width: 100%, above: item.above, below: item.below, breakable: item.long, sticky: under-heading, item.body)
  }
}
