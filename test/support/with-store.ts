/** One process's view of a backend, in which `calls(real)` replace some methods of one store. */
export function withStore(backend, store, calls) {
  const view = (real, replaced) =>
    new Proxy(real, {
      get: (_, name) =>
        Object.hasOwn(replaced, name)
          ? replaced[name]
          : typeof real[name] === 'function'
            ? real[name].bind(real)
            : real[name],
    });
  return view(backend, { [store]: view(backend[store], calls(backend[store])) });
}
