import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { KeyPage } from '../server/protocol.js';
import { ActorPanel } from './actor.js';
import { usePoll } from './api.js';
import { Empty, Loaded, TrailPager, walkRows } from './controls.js';
import { printable } from './format.js';
import { DeadLetters } from './letters.js';
import { go, linkTo, type Place } from './place.js';

function Chooser({ actors, actor }: { actors: readonly string[]; actor: string }): VNode {
  const open = (event: SubmitEvent): void => {
    event.preventDefault();
    go({ view: 'actors', actor, key: String(new FormData(event.currentTarget as HTMLFormElement).get('key')) });
  };
  return (
    <div class="filters">
      <select
        aria-label="Actor"
        value={actor}
        onChange={(event) => go({ view: 'actors', actor: event.currentTarget.value })}
      >
        {[...new Set([...actors, actor])].map((name) => (
          <option key={name} value={name}>
            {printable(name)}
          </option>
        ))}
      </select>
      <form onSubmit={open}>
        <input name="key" aria-label="Key" placeholder="Key" required />
        <button type="submit">Open</button>
      </form>
    </div>
  );
}

function Keys({ place }: { place: Place }): VNode {
  const [paged, setPaged] = useState<{ actor?: string | undefined; trail: string[] }>({ trail: [] });
  const wanted = place.actor ?? paged.actor;
  const trail = wanted === paged.actor ? paged.trail : [];
  return (
    <Loaded from={usePoll<KeyPage>('actors', { actor: wanted, after: trail.at(-1) }, 2_000)}>
      {({ actors, actor, keys, hasMore }) => (
        <>
          <header>
            <h2>Durable actors</h2>
            {actor !== undefined && <Chooser actors={actors} actor={actor} />}
          </header>
          {keys.length > 0 ? (
            <table onKeyDown={walkRows}>
              <tbody>
                {keys.map((key) => (
                  <tr key={key} class={key === place.key ? 'selected' : ''}>
                    <td>
                      <a class="name" title={printable(key)} href={linkTo({ view: 'actors', actor, key })}>
                        {printable(key)}
                      </a>
                    </td>
                  </tr>
                ))}
              </tbody>
            </table>
          ) : (
            <Empty title="No keys">A key appears here while it has a state or mail.</Empty>
          )}
          <TrailPager
            trail={trail}
            last={hasMore ? keys.at(-1) : undefined}
            onMove={(moved) => setPaged({ actor, trail: moved })}
          />
        </>
      )}
    </Loaded>
  );
}

export function ActorsView({ place }: { place: Place }): VNode {
  const { actor, key } = place;
  return (
    <div class="split roomy">
      <section class="stack">
        <section class="card">
          <Keys place={place} />
        </section>
        <DeadLetters />
      </section>
      {actor && key && <ActorPanel key={linkTo(place)} to={{ actor, key }} />}
    </div>
  );
}
