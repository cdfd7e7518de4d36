import { useCallback, useEffect, useState } from 'preact/hooks';

const TOKEN = new URLSearchParams(location.search).get('token') ?? '';
const PATIENCE = 20_000;
/** A poll rests this many times as long as its answer took, so that a slow store is asked less. */
const REST = 5;

export type Query = Record<string, string | number | undefined>;

/** A call that failed. Its status is 0 if the server did not answer. */
export class Failure extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }

  /** Whether the trouble is with the whole server, and not with this call. */
  get isOutage(): boolean {
    return this.status === 0 || this.status === 401;
  }
}

export function encode(query: Query): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined);
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}

export const addressOf = (path: string, query: Query = {}): string => `${path}?${encode({ ...query, token: TOKEN })}`;

async function call<T>(address: string, init?: RequestInit): Promise<T> {
  try {
    const response = await fetch(address, { ...init, signal: AbortSignal.timeout(PATIENCE) });
    if (!response.ok) throw new Failure(response.status, await response.text());
    return await response.json();
  } catch (error) {
    throw error instanceof Failure ? error : new Failure(0, 'The process does not answer.');
  }
}

export function post<T>(path: string, body: object): Promise<T> {
  const headers = { 'content-type': 'application/json' };
  return call(addressOf(`api/${path}`), { method: 'POST', headers, body: JSON.stringify(body) });
}

/** Makes every poll ask again at once. */
export function announceChange(): void {
  dispatchEvent(new Event('acted'));
}

/** Asks the server to do something, and then shows what came of it. */
export async function act(path: string, body: object): Promise<void> {
  await post(path, body);
  announceChange();
}

export interface Polled<T> {
  /** The last answer. It stays through a failure, and while a new query is under way. */
  readonly data: T | undefined;
  readonly failure: Failure | undefined;
  /** Whether `data` answers an earlier query. */
  readonly isStale: boolean;
}

/** Asks every `period` milliseconds while the page is visible: once for `Infinity`, and never with no query. */
export function usePoll<T>(path: string, query: Query | undefined, period = 1_000): Polled<T> {
  const address = query && addressOf(`api/${path}`, query);
  const [state, setState] = useState<{ data?: T; failure?: Failure; address?: string }>({});
  const [round, setRound] = useState(0);
  const again = useCallback(() => setRound((count) => count + 1), []);

  useEffect(() => {
    if (period === Infinity) return undefined;
    const events = ['acted', 'visibilitychange'];
    for (const event of events) addEventListener(event, again);
    return () => {
      for (const event of events) removeEventListener(event, again);
    };
  }, [period, again]);

  useEffect(() => {
    if (!address || (document.hidden && round > 0)) return undefined;
    let isWanted = true;
    let timer: number | undefined;
    const began = performance.now();
    void call<T>(address)
      .then(
        (data) => isWanted && setState({ data, address }),
        (failure: Failure) => isWanted && setState((last) => ({ ...last, failure })),
      )
      .then(() => {
        const rest = Math.max(period, Math.min((performance.now() - began) * REST, PATIENCE));
        if (isWanted && period < Infinity) timer = setTimeout(again, rest);
      });
    return () => {
      isWanted = false;
      clearTimeout(timer);
    };
  }, [address, round, period, again]);

  return { data: state.data, failure: state.failure, isStale: state.address !== address };
}
