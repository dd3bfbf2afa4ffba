const HOUR_US = 3_600_000_000;
/** Day sessions open after 08:00 in Taipei, and night sessions close at 05:00. So 06:00, or 22:00 UTC, parts them. */
const sessionOf = (timeUs: number): number => Math.floor((timeUs + 2 * HOUR_US) / (24 * HOUR_US));

/** What a `trades` frame says, as far as counting goes. */
export interface TradeFrame {
  readonly serial: number | undefined;
  readonly timeUs: number | undefined;
  /** The session's total, this frame's trades included. */
  readonly volume: number | undefined;
  /** The sizes of its trades. A snapshot has none, as it only repeats the latest. */
  readonly sizes: readonly number[];
}

export interface Tally {
  /** How many of the frame's first trades were counted before. */
  readonly repeats: number;
  /** Lots that the total shows beyond those received, or below them if negative; undefined where it cannot tell. */
  readonly missing: number | undefined;
}

/** Holds one contract's trades against its running volume, which starts from zero with each session. */
export class RunningVolume {
  /** The venue's time of the latest trade. */
  timeUs: number | undefined = undefined;
  #serial: number | undefined;
  /** The last total that a frame stated, and the lots of later frames that stated none. */
  #volume: number | undefined;
  #unstated = 0;
  /** The total of the frame before, if that was newer than all others and yet had a lower total. */
  #fallenVolume: number | undefined;

  /** Whether the last frame that was counted began a session. That says nothing of how the one before ended. */
  hasBegunAgain = false;

  /** The count so far, as text for a later run. */
  save(): string | undefined {
    return this.#volume === undefined ? undefined : [this.#volume, this.#serial, this.timeUs].join(" ");
  }

  restore(saved: string): void {
    [this.#volume, this.#serial, this.timeUs] = saved.split(" ").map((text) =>
      /^\d+$/.test(text) ? Number(text) : undefined
    );
  }

  /** Returns undefined for a frame that is older than one already seen. */
  count(frame: TradeFrame): Tally | undefined {
    const { serial, timeUs, volume, sizes } = frame;
    const isNewSession = this.#isNewSession(frame);
    const hasFallen = !isNewSession && (volume ?? Infinity) < (this.#volume ?? 0) &&
      (timeUs ?? Infinity) > (this.timeUs ?? 0);
    this.#fallenVolume = hasFallen ? volume : undefined;
    if (!isNewSession && this.#isStale(frame)) return undefined;
    const before = isNewSession ? 0 : this.#volume;
    if (isNewSession) this.#unstated = 0;
    this.hasBegunAgain = isNewSession;
    let traded = sizes.reduce((sum, size) => sum + size, 0);
    let tally: Tally = { repeats: 0, missing: undefined };
    if (before !== undefined && volume !== undefined) {
      const rise = volume - before;
      let repeats = 0;
      while (repeats < sizes.length && traded - sizes[repeats] >= rise) traded -= sizes[repeats++];
      // Lots that came without a total may or may not be part of this one.
      const surplus = rise - traded;
      tally = { repeats, missing: surplus < 0 ? surplus : Math.max(0, surplus - this.#unstated) };
    }
    this.#unstated = volume === undefined ? this.#unstated + traded : 0;
    this.#volume = volume ?? before;
    this.#serial = serial ?? this.#serial;
    this.timeUs = timeUs ?? this.timeUs;
    return tally;
  }

  /** Forgets the total, as for another contract. In a later session, that one starts from zero all the same. */
  forget(): void {
    this.#volume = this.#serial = this.#fallenVolume = undefined;
    this.#unstated = 0;
  }

  #isNewSession({ serial, timeUs, volume }: TradeFrame): boolean {
    if (timeUs !== undefined && this.timeUs !== undefined) {
      if (timeUs <= this.timeUs) return false;
      if (sessionOf(timeUs) > sessionOf(this.timeUs)) return true;
    }
    // One total that falls is a slip. If the next one rises from there, the count has begun again.
    if (volume !== undefined && volume > (this.#fallenVolume ?? Infinity) && volume < this.#volume!) {
      return true;
    }
    // A night session follows a day session on the same date. Its serials and its total both begin again.
    return (serial ?? Infinity) < (this.#serial ?? 0) && (volume ?? Infinity) <= (this.#volume ?? -1);
  }

  #isStale({ serial, timeUs, volume, sizes }: TradeFrame): boolean {
    if (timeUs !== undefined && this.timeUs !== undefined && sessionOf(timeUs) < sessionOf(this.timeUs)) {
      return true;
    }
    if (volume !== undefined && this.#volume !== undefined) return volume < this.#volume;
    return sizes.length > 0 && (serial ?? Infinity) <= (this.#serial ?? -1) &&
      (timeUs ?? Infinity) <= (this.timeUs ?? -1);
  }
}
