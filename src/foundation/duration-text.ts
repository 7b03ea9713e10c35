const UNITS: readonly (readonly [milliseconds: number, names: string])[] = [
  [1, 'ms msec msecs milli millis millisecond milliseconds'],
  [1e3, 's sec secs second seconds'],
  [6e4, 'm min mins minute minutes'],
  [36e5, 'h hr hrs hour hours'],
  [864e5, 'd day days'],
  [6048e5, 'w wk wks week weeks'],
];

const LENGTHS = new Map(UNITS.flatMap(([length, names]) => names.split(' ').map((name) => [name, length] as const)));

const AMOUNT = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const PART = new RegExp(String.raw`${AMOUNT}\s*([a-z]+)(?:$|,?\s*(?:and\s+)?(?=[\d.]))`, 'iy');
const ISO = new RegExp(
  `^P(?=.)(?:0+Y)?(?:0+M)?(?:${AMOUNT}W)?(?:${AMOUNT}D)?(?:T(?=.)(?:${AMOUNT}H)?(?:${AMOUNT}M)?(?:${AMOUNT}S)?)?$`,
  'i',
);
const ISO_LENGTHS = [6048e5, 864e5, 36e5, 6e4, 1e3];

/** Milliseconds, or NaN if `given` is no duration or could mean two things. */
export function parseDuration(given: string): number {
  const text = given.trim();
  if (text === '0') return 0;
  return text[0] === 'P' || text[0] === 'p' ? parseIso(text) : parseParts(text);
}

/** Each unit is smaller than the one before, so that `'1m 2h'`, in which `m` may be a month, is refused. */
function parseParts(text: string): number {
  let total = 0;
  let previous = Infinity;
  PART.lastIndex = 0;
  do {
    const part = PART.exec(text);
    if (!part || part[2] === 'M') return NaN;
    const length = LENGTHS.get(part[2]!.toLowerCase()) ?? Infinity;
    if (length >= previous) return NaN;
    total += Number(part[1]) * length;
    previous = length;
  } while (PART.lastIndex < text.length);
  return total;
}

function parseIso(text: string): number {
  const amounts = ISO.exec(text);
  return amounts
    ? ISO_LENGTHS.reduce((total, length, index) => total + Number(amounts[index + 1] ?? 0) * length, 0)
    : NaN;
}

/** What to write instead of a text that could mean two things. */
export function ambiguityOf(given: string): string | undefined {
  const text = given.trim();
  if (text.length > 100 || !Number.isNaN(parseDuration(text))) return undefined;
  if (/^\d+(\.\d+)?$/.test(text)) return `It has no unit: write '${text}ms' or '${text}s'`;
  const inDays = `write days, such as '30d' or '365d'`;
  if (/^P[\d.]+[YM]|\d\s*(y|yrs?|years?|mos?|mons?|mths?|months?)(?![a-z])/i.test(text)) {
    return `Months and years vary in length: ${inDays}`;
  }
  const inMinutes = text.replace(/M(?![a-z])/g, 'm');
  if (Number.isNaN(parseDuration(inMinutes))) return undefined;
  return `"M" may be minutes or months: write '${inMinutes.replace(/\s+/g, ' ')}' for minutes; for months, ${inDays}`;
}
