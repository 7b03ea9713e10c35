// Loaded before a program, to put its wall clock off by CLOCK_SKEW milliseconds.
const skew = Number(process.env.CLOCK_SKEW);
const realNow = Date.now;
Date.now = () => realNow() + skew;
globalThis.Date = new Proxy(Date, { construct: (Real, args) => new Real(...(args.length > 0 ? args : [Date.now()])) });
Object.defineProperty(performance, 'timeOrigin', { value: performance.timeOrigin + skew });
