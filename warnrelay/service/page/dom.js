// Builds nodes. Every value goes in as a text node, never as markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, content, className = "") {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...[content].flat(2).filter(Boolean));
  return node;
}

export function makeSvg(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// Lets a URL, a path or a host name wrap after its punctuation, and not inside a word.
export function wrappable(text) {
  const pieces = text.split(/(?<=[/_?&=,])(?=\w)|(?<=\w{3}[.:])(?=\w{3})/);
  return pieces.flatMap((piece) => [document.createElement("wbr"), piece]).slice(1);
}

// Replaces only what has changed, so that focus and selected text survive a refresh.
export function fill(id, nodes) {
  const parent = byId(id);
  const old = [...parent.children];
  nodes.forEach((node, index) => {
    if (!old[index]) parent.append(node);
    else if (!old[index].isEqualNode(node)) old[index].replaceWith(node);
  });
  for (const node of old.slice(nodes.length)) node.remove();
}
