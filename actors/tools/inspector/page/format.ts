const SHORT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const UNITS = [
  [86_400_000, 'd'],
  [3_600_000, 'h'],
  [60_000, 'min'],
  [1_000, 's'],
  [1, 'ms'],
] as const;

export const count = (n: number): string => n.toLocaleString('en');

export const short = (n: number): string => SHORT.format(Math.round(n * 10) / 10);

export const MB = 2 ** 20;

export const megabytes = (mb: number): string => `${count(Math.round(mb))} MB`;

export function duration(ms: number): string {
  if (ms <= 0) return '0 ms';
  const [size, unit] = UNITS.find(([least]) => ms >= least) ?? [0.001, 'µs'];
  const amount = ms / size;
  return `${amount < 10 ? Number(amount.toFixed(1)) : Math.round(amount)} ${unit}`;
}

export function relative(time: number, now: number): string {
  if (Math.abs(time - now) < 1_000) return 'now';
  return time < now ? `${duration(now - time)} ago` : `in ${duration(time - now)}`;
}

export const clockTime = (time: number): string => new Date(time).toLocaleTimeString();

export const dateTime = (time: number): string => new Date(time).toLocaleString();

export const percent = (share: number): string => `${(Math.min(Math.max(share, 0), 1) * 100).toFixed(3)}%`;

/** Writes as escapes the characters that would not be seen, or would reorder the text around them. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
