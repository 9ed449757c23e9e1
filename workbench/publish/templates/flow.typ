// Fills the pages. A figure or a table stays where it was written if it fits there; otherwise
// it waits for the top of the next page while the text after it moves up. Typst's own floats
// always leave their place, and can come before the heading that they belong to.
//
// An item has `body`, `above`, `below`, `level` (of a heading, else 0), `float` (its kind or
// none), `whole` (never to be split), and `shrunk` (none, or a function from a scale to a body
// whose `picture` is that much less high).

#let least-scale = 0.86

#let flow(items, width, height) = {
  let items = items.map(item => {
    let size = measure(block(width: width, item.body)).height
    let long = size > height * if item.whole { 1 } else if item.float == none { 0.16 } else { 0.42 }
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
  // A heading stays on this page only with something of its own under it.
  let opens(page, index) = {
    for item in items.slice(index) {
      if item.level == 0 { return fits(page, squeezed(page, item)) }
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
    let turn = waiting.len() > 0 and (
      item == none
        or fits(page, squeezed(page, waiting.first())) and not under-heading
        or item.long
        or waiting.len() > 2
        or item.level > 0 and (height - page.y < height * (if item.level == 1 { 0.3 } else { 0.17 }) or not opens(page, index) or items.at(index + 1, default: item).float != none)
        or item.float == none and not fits(page, item)
    )
    if turn and not under-heading {
      item = squeezed(page, waiting.remove(0))
    } else {
      index += 1
      let queued = waiting.any(other => other.float == item.float)
      if item.float != none and not under-heading and (queued or not fits(page, item)) {
        waiting.push(items.at(index - 1))
        continue
      }
      if item.level > 0 and not opens(page, index - 1) { page.y = 0pt }
    }
    under-heading = item.level > 0
    page = after(page, item)
    block(width: 100%, above: item.above, below: item.below, breakable: item.long, sticky: under-heading, item.body)
  }
}
