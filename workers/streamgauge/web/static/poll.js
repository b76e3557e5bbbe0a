// The answer to a question that is costly to ask, and that the user may replace at any moment.

const PATIENCE_MS = 120_000;
// A page keeps the publisher busy for about a tenth of the time with each question, at most.
const PAUSE_PER_WORK = 9;

export class Poll {
  answer = null;
  failure = null;
  // Whether `answer` is still that to an earlier question.
  outdated = true;
  #shortestPause;
  #settled;
  #question;
  #version;
  #running = null;
  #notBefore = 0;

  constructor(shortestPause, settled) {
    this.#shortestPause = shortestPause;
    this.#settled = settled;
  }

  // A new question is asked at once. The same one waits for a pause and for a new `version`.
  follow(question, version, load) {
    if (question !== this.#question) {
      this.#running?.abort();
      [this.#question, this.outdated, this.failure] = [question, true, null];
    } else if (this.#running || performance.now() < this.#notBefore) return;
    else if (version === this.#version && !this.failure) return;
    this.#version = version;
    this.#run(load);
  }

  // Drops a request that is under way. The next `follow` makes it again.
  interrupt() {
    if (!this.#running) return;
    this.#running.abort();
    this.#running = this.#question = null;
  }

  async #run(load) {
    const [started, running] = [performance.now(), new AbortController()];
    this.#running = running;
    const deadline = setTimeout(() => running.abort(new Error("it took too long")), PATIENCE_MS);
    let failure = null;
    const answer = await load(running.signal).catch((error) => void (failure = error));
    clearTimeout(deadline);
    if (this.#running !== running) return;
    if (!failure || this.outdated) this.answer = answer ?? null;
    [this.#running, this.outdated, this.failure] = [null, false, failure];
    const now = performance.now();
    this.#notBefore = now + Math.max(this.#shortestPause, PAUSE_PER_WORK * (now - started));
    this.#settled();
  }
}
