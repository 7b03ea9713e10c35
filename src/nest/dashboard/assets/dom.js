const SVG_TAGS = ['svg', 'path', 'rect', 'g', 'title'];

/** Makes an element. A string is always a text node: nothing on this page is ever parsed as HTML. */
export function h(tag, attributes, ...children) {
  const element = SVG_TAGS.includes(tag)
    ? document.createElementNS('http://www.w3.org/2000/svg', tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...present(children));
  return element;
}

function present(children) {
  return children.flat(Infinity).filter((child) => child !== undefined && child !== false);
}

/** A button that asks for `action`. What it needs travels in the element, so it stays right through a `patch`. */
export function button(label, action, values = {}, attributes = {}) {
  const data = { 'data-key': action, 'data-action': action, 'data-values': JSON.stringify(values) };
  return h('button', { type: 'button', ...data, ...attributes }, label);
}

const identityOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ''}`;

/** Gives `parent` these children, keeping the nodes that it has: focus, selection and scrolling survive a refresh. */
export function patch(parent, children) {
  const spare = new Map();
  for (const node of parent.childNodes) {
    const identity = identityOf(node);
    if (!spare.has(identity)) spare.set(identity, []);
    spare.get(identity).push(node);
  }
  const nodes = present([children]).map((fresh) => {
    const old = spare.get(identityOf(fresh))?.shift();
    return old ? update(old, fresh) : fresh;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function update(old, fresh) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  if (old.type === 'checkbox') old.checked = fresh.checked;
  patch(old, [...fresh.childNodes]);
  return old;
}
