import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { LetterPage, LetterRow } from '../server/protocol.js';
import { usePoll } from './api.js';
import { Action, Empty, Loaded, TrailPager } from './controls.js';
import { dateTime, printable, relative } from './format.js';
import { linkTo } from './place.js';

function Letter({ letter, now }: { letter: LetterRow; now: number }): VNode {
  const { id, actor, key, method, args, error, at } = letter;
  return (
    <details class="incident letter">
      <summary>
        <span class="muted" title={dateTime(at)}>
          {relative(at, now)}
        </span>
        <span>{printable(key)}</span>
        <strong>{printable(`${actor}.${method}`)}</strong>
        <span class="muted">{error.split('\n', 1)}</span>
      </summary>
      <pre>{args}</pre>
      <pre class="error">{error}</pre>
      <div class="actions">
        <Action label="Resend" path="letter/resend" id={id} />
        <Action label="Drop" path="letter/drop" id={id} isHarsh warning="The message is deleted for good." />
        <a href={linkTo({ view: 'actors', actor, key })}>Open its key</a>
      </div>
    </details>
  );
}

export function DeadLetters(): VNode {
  const [trail, setTrail] = useState<number[]>([]);
  return (
    <section class="card" aria-label="Dead letters">
      <header>
        <h2>Dead letters</h2>
      </header>
      <Loaded from={usePoll<LetterPage>('letters', { after: trail.at(-1) }, 2_000)}>
        {({ letters, now, hasMore }) => (
          <>
            {letters.map((letter) => (
              <Letter key={letter.id} letter={letter} now={now} />
            ))}
            {letters.length === 0 && (
              <Empty title="No dead letters">A tell or a timer whose handler fails is kept here.</Empty>
            )}
            <TrailPager trail={trail} last={hasMore ? letters.at(-1)?.id : undefined} onMove={setTrail} />
          </>
        )}
      </Loaded>
    </section>
  );
}
