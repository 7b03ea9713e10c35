const KEY = 'deeme-theme';

/** A browser may refuse storage. The choice then lasts as long as the page. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}

/** The system's theme holds until the operator chooses one. */
export function offerThemes(toggle) {
  const { dataset } = document.documentElement;
  dataset.theme = withStorage((storage) => storage.getItem(KEY)) ?? '';
  toggle.addEventListener('click', () => {
    const isDark = dataset.theme ? dataset.theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
    dataset.theme = isDark ? 'light' : 'dark';
    withStorage((storage) => storage.setItem(KEY, dataset.theme));
  });
}
