import type { VNode } from 'preact';
import { TAG_PREFIX } from '../server/protocol.js';
import { printable } from './format.js';
import { go, linkTo, type Place } from './place.js';

/** The fields of a place that filter by a tag. */
export const tagFields = (place: Place): [string, string | undefined][] =>
  Object.entries(place).filter(([field]) => field.startsWith(TAG_PREFIX));

function Tag({ name, value = '' }: { name: string; value: string | undefined }): VNode {
  return (
    <>
      <bdi>{printable(name)}</bdi>
      <span class="muted">=</span>
      <bdi>{printable(value)}</bdi>
    </>
  );
}

/** A run's tags. Each is a link that adds it to the filter. */
export function Tags({ tags, place }: { tags: readonly (readonly [string, string])[]; place: Place }): VNode | null {
  return tags.length === 0 ? null : (
    <section aria-label="Tags">
      <h3>Tags</h3>
      <div class="actions">
        {tags.map(([name, value]) => (
          <a key={name} class="chip" title="Filter by this tag" href={linkTo({ ...place, [TAG_PREFIX + name]: value })}>
            <Tag name={name} value={value} />
          </a>
        ))}
      </div>
    </section>
  );
}

/** The tags of the filter. Each is a link that takes it out. */
export function ChosenTags({ place }: { place: Place }): VNode {
  return (
    <>
      {tagFields(place).map(([field, value]) => (
        <a key={field} class="chip" title="Remove this filter" href={linkTo({ ...place, [field]: undefined })}>
          <Tag name={field.slice(TAG_PREFIX.length)} value={value} /> ×
        </a>
      ))}
    </>
  );
}

export function TagInput({ place }: { place: Place }): VNode {
  const add = (event: SubmitEvent): void => {
    event.preventDefault();
    const form = event.currentTarget as HTMLFormElement;
    const [name, ...value] = String(new FormData(form).get('tag')).split('=');
    go({ ...place, [TAG_PREFIX + name]: value.join('=') });
    form.reset();
  };
  return (
    <form onSubmit={add}>
      <input
        name="tag"
        aria-label="Filter by tag"
        placeholder="tag=value"
        title="name=value"
        pattern="[^=]+=.*"
        required
      />
      <button type="submit">Add</button>
    </form>
  );
}
