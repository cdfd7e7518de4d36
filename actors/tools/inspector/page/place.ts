import { useEffect, useState } from 'preact/hooks';
import { encode, type Query } from './api.js';

/** Where the reader is. It lives in the URL's fragment, so that reloading and going back work. */
export type Place = Readonly<Record<string, string | undefined>>;

const read = (): Place => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export const linkTo = (place: Query): string => `#${encode(place)}`;

export function go(place: Query): void {
  location.hash = linkTo(place);
}

export function usePlace(): Place {
  const [place, setPlace] = useState(read);
  useEffect(() => {
    const moved = (): void => setPlace(read());
    moved();
    addEventListener('hashchange', moved);
    return () => removeEventListener('hashchange', moved);
  }, []);
  return place;
}
