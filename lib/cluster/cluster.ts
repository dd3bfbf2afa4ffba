import {
  jetstream,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
  type StoredMsg,
  type StreamInfo,
} from "@nats-io/jetstream";
import { connect, credsAuthenticator, type NatsConnection } from "@nats-io/transport-node";
import { backoffMs, sleep, systemClock } from "../core/clock.ts";
import { messageOf, OrderflowError, UsageError } from "../core/errors.ts";
import { environment } from "../host/process.ts";
import { readUserText } from "../host/text_file.ts";
import { safeUrl } from "../net/urls.ts";
import { checkStreamName, DEFAULT_STREAM, type SymbolFilter } from "./subjects.ts";

/**
 * How to reach NATS. The login comes from `NATS_USER` and `NATS_PASSWORD`, `NATS_TOKEN`, or the
 * file in `NATS_CREDS`; TLS from the files in `NATS_CA`, `NATS_CERT` and `NATS_KEY`.
 */
export interface ClusterOptions {
  /** Such as `nats://127.0.0.1:4222`; `tls://` insists on TLS. */
  readonly servers: readonly string[];
  /** The stream's name; `ORDERFLOW` by default. In lower case, it starts each subject. */
  readonly stream?: string;
  /** A credentials file, in place of `NATS_CREDS`. */
  readonly credentialsFile?: string;
  /** Which symbols; all by default. */
  readonly symbols?: readonly SymbolFilter[];
  /** Ends the work in good order. */
  readonly signal?: AbortSignal;
  /** Hears of outages and of messages that cannot be used. The default is `console.warn`. */
  readonly onWarning?: (message: string) => void;
}

/** NATS cannot be reached, or refuses. Nothing is lost: the same call resumes. */
export class ClusterError extends OrderflowError {
  /** The name of the error's class. */
  override name = "ClusterError";
}

const REQUEST_TIMEOUT_MS = 3000;
/** How long work that should end by itself waits for a cluster to recover. An election takes up to ten seconds. */
const PATIENCE_MS = 45_000;
const STREAM_NOT_FOUND = 10059;

const apiCodeOf = (error: unknown): unknown => (error as { code?: unknown })?.code;
const isFull = (error: unknown): boolean =>
  /maximum (bytes|messages)|insufficient (storage )?resources|resource limits/i.test(messageOf(error));
const isForbidden = (error: unknown): boolean =>
  /permissions? violation|authoriz|authentic/i.test(messageOf(error));

function checkServer(url: string): string {
  if (url.includes("@")) {
    throw new UsageError(
      `A login must not stand in the address ${
        safeUrl(url)
      }; set NATS_USER and NATS_PASSWORD, or NATS_TOKEN.`,
    );
  }
  if (/^((nats|tls):\/\/)?([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?\/?$/i.test(url)) return url.replace(/\/$/, "");
  throw new UsageError(`"${url}" is not a server's address; write it like nats://127.0.0.1:4222.`);
}

async function dial(options: ClusterOptions): Promise<NatsConnection> {
  const servers = options.servers.map((url) => checkServer(url.trim()));
  if (servers.length === 0) {
    throw new UsageError("Name a server with --server, such as nats://127.0.0.1:4222.");
  }
  const read = (path: string | undefined): Promise<string> | undefined =>
    path === undefined ? undefined : readUserText(path);
  const creds = await read(options.credentialsFile ?? environment("NATS_CREDS"));
  const [ca, cert, key] = await Promise.all(
    ["NATS_CA", "NATS_CERT", "NATS_KEY"].map((name) => read(environment(name))),
  );
  const wantsTls = ca || cert || servers.some((url) => url.startsWith("tls:"));
  return await connect({
    servers: servers.map((url) => url.replace(/^tls:/, "nats:")),
    name: "orderflow",
    user: environment("NATS_USER"),
    pass: environment("NATS_PASSWORD"),
    token: environment("NATS_TOKEN"),
    authenticator: creds ? credsAuthenticator(new TextEncoder().encode(creds)) : undefined,
    tls: wantsTls ? { ...ca && { ca }, ...cert && { cert, key } } : undefined,
    timeout: 5000,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    pingInterval: 10_000,
  }).catch((cause) => {
    const cure = isForbidden(cause)
      ? "Set NATS_USER and NATS_PASSWORD, NATS_TOKEN or NATS_CREDS to a login that it accepts"
      : "Check the address, and that the server is running";
    throw new ClusterError(
      `Cannot connect to NATS at ${servers.join(", ")}: ${messageOf(cause)}. ${cure}; nothing is lost.`,
      { cause },
    );
  });
}

/** One connection to JetStream, with the patience that an outage or an election needs. */
export class Cluster {
  readonly stream: string;
  readonly signal: AbortSignal;
  readonly client: JetStreamClient;
  readonly manager: JetStreamManager;
  readonly warn: (message: string) => void;
  readonly #connection: NatsConnection;
  readonly #stop = new AbortController();
  readonly #waitsForever: boolean;
  #warnedAt = -Infinity;

  private constructor(
    connection: NatsConnection,
    manager: JetStreamManager,
    options: ClusterOptions,
    waitsForever: boolean,
  ) {
    this.#connection = connection;
    this.#waitsForever = waitsForever;
    this.stream = options.stream ?? DEFAULT_STREAM;
    this.signal = AbortSignal.any([this.#stop.signal, ...options.signal ? [options.signal] : []]);
    this.client = jetstream(connection, { timeout: REQUEST_TIMEOUT_MS });
    this.manager = manager;
    this.warn = options.onWarning ?? console.warn;
  }

  static async open(options: ClusterOptions, waitsForever: boolean): Promise<Cluster> {
    checkStreamName(options.stream ?? DEFAULT_STREAM);
    const connection = await dial(options);
    if (!connection.info?.jetstream) {
      await connection.close();
      throw new ClusterError(
        `The NATS server at ${connection.getServer()} has no JetStream; start it with --jetstream.`,
      );
    }
    const manager = await jetstreamManager(connection, { timeout: REQUEST_TIMEOUT_MS, checkAPI: false });
    return new Cluster(connection, manager, options, waitsForever);
  }

  get maxPayload(): number {
    return this.#connection.info?.max_payload ?? 1 << 20;
  }

  /** Repeats `action` through passing failures; undefined if the work was stopped meanwhile. */
  async patiently<T>(what: string, action: (attempt: number) => Promise<T>): Promise<T | undefined> {
    const since = systemClock.elapsed();
    for (let attempt = 1; !this.signal.aborted; attempt++) {
      try {
        return await action(attempt);
      } catch (cause) {
        if (cause instanceof OrderflowError) throw cause;
        if (this.signal.aborted) break;
        const now = systemClock.elapsed();
        const why = isFull(cause)
          ? `the stream ${this.stream} is full (${
            messageOf(cause)
          }); raise its limits, or remove what is collected`
          : isForbidden(cause)
          ? `NATS refuses (${messageOf(cause)}); check the login's permissions`
          : `NATS does not answer (${messageOf(cause)}); check the cluster`;
        const isFinal = isForbidden(cause) || this.#connection.isClosed() ||
          (!this.#waitsForever && (isFull(cause) || now - since > PATIENCE_MS));
        if (isFinal) {
          throw new ClusterError(
            `Cannot ${what}: ${why}. Nothing is lost: run the command again to resume.`,
            { cause },
          );
        }
        if (now - this.#warnedAt > 30_000 && attempt > 1) {
          this.#warnedAt = now;
          this.warn(`Cannot ${what}: ${why}. Trying again.`);
        }
        await sleep(backoffMs(attempt, 100, 2000), this.signal);
      }
    }
  }

  streamInfo(): Promise<StreamInfo | undefined> {
    return this.manager.streams.info(this.stream).catch((error) =>
      apiCodeOf(error) === STREAM_NOT_FOUND ? undefined : Promise.reject(error)
    );
  }

  /** The last message on a subject, which may have stars. */
  lastMessage(subject: string): Promise<StoredMsg | null> {
    return this.manager.streams.getMessage(this.stream, { last_by_subj: subject });
  }

  /** Runs jobs side by side. The first failure stops the others, and is thrown when they have ended. */
  async together(jobs: readonly (() => Promise<void>)[]): Promise<void> {
    let failure: unknown;
    await Promise.all(jobs.map((job) => job().catch((error) => (failure ??= error, this.#stop.abort()))));
    if (failure) throw failure;
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#connection.close();
  }
}
