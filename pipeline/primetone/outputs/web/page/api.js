// Requests to the aggregator.

const TIMEOUT_MS = 5000;

/** Null and undefined values are left out of the query. */
export function address(route, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== undefined);
  return `api/${route}?${new URLSearchParams(given)}`;
}

export async function get(route, query) {
  const response = await fetch(address(route, query), { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (response.status === 401) location.reload();
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? `${route}: ${response.status}`);
}

/**
 * One answer of the API, kept up to date with one request at a time. `subject` says what the
 * answer is about: a new one is asked for at once, and the same one again after `seconds`.
 */
export class Feed {
  answer = null;
  subject = null;
  error = null;
  #busy = false;
  #next = null;
  #asked = { subject: null, at: 0 };

  constructor(route, arrived) {
    Object.assign(this, { route, arrived });
  }

  async want(subject, query, seconds) {
    if (this.#busy) {
      this.#next = [subject, query, seconds];
      return;
    }
    const age = (performance.now() - this.#asked.at) / 1000;
    if (subject === this.#asked.subject && age < (this.error ? 2 : seconds)) return;
    [this.#busy, this.#asked] = [true, { subject, at: performance.now() }];
    try {
      Object.assign(this, { answer: await get(this.route, query), subject, error: null });
    } catch (error) {
      this.error = error.message;
    }
    const next = this.#next;
    [this.#busy, this.#next] = [false, null];
    this.arrived();
    if (next) this.want(...next);
  }

  /** Whether the answer is still about an earlier subject. */
  get isBehind() {
    return (this.#next?.[0] ?? this.#asked.subject) !== this.subject;
  }

  about(subject) {
    return subject === this.subject ? this.answer : null;
  }
}
