export const EVENTS = ['order.placed', 'order.paid', 'order.refunded', 'parcel.sent', 'parcel.held.customs'];

/** Enough slots to claim a bundle whole. */
const roomy = { delivery: 'queued', concurrency: 100 };

/** The handlers of the shop app in each of its versions. Whichever version leaves, it strands an event of some handler. */
export const VERSIONS = {
  1: {
    audit: { name: 'audit', events: ['order.placed', 'order.paid'], delivery: 'direct' },
    mail: { name: 'mail', events: ['order.placed', 'order.refunded'], delivery: 'queued' },
    stock: { name: 'stock', events: ['order.placed', 'order.refunded'], ...roomy },
  },
  2: {
    audit: { name: 'audit', events: ['order.*', 'parcel.sent'], ...roomy },
    mail: { name: 'notify', renamedFrom: 'mail', events: ['order.placed', 'parcel.sent'], delivery: 'direct' },
    stock: { name: 'stock', events: ['order.placed'], delivery: 'direct' },
  },
  3: {
    audit: { name: 'audit', events: ['order.paid', 'parcel.**'], delivery: 'direct' },
    mail: { name: 'notify', renamedFrom: 'mail', events: ['parcel.*'], ...roomy },
    stock: { name: 'stock', events: ['parcel.sent'], delivery: 'queued' },
  },
};

export const HANDLERS = Object.keys(VERSIONS[1]);

/** Not the product's matcher, so that a fault in that one shows. */
function matches(pattern, event) {
  const parts = pattern.split('.').map((part) => ({ '*': '[^.]+', '**': '.+' })[part] ?? part);
  return new RegExp(`^${parts.join('\\.')}$`).test(event);
}

export const lists = (version, handler, event) => VERSIONS[version][handler].events.some((one) => matches(one, event));

/** What it lists, and what its former name listed. */
export function accepts(version, handler, event) {
  const { renamedFrom } = VERSIONS[version][handler];
  const former = Object.keys(VERSIONS).filter((other) => VERSIONS[other][handler].name === renamedFrom);
  return [version, ...former].some((each) => lists(each, handler, event));
}
