import { type ChildProcess, spawn } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import { connect, type NatsConnection } from "@nats-io/transport-node";
import { onPath, until } from "./basics.ts";

export const NATS_SERVER = onPath("nats-server");

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer());
  for (const server of servers) await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  const ports = servers.map((server) => (server.address() as { port: number }).port);
  for (const server of servers) await new Promise((resolve) => server.close(resolve));
  return ports;
}

/** Real NATS servers on loopback. */
export class NatsCluster {
  urls: string[] = [];
  #nodes: (ChildProcess | undefined)[] = [];
  #logs: string[] = [];

  constructor(private dir: string) {}

  static async start(dir: string, size: number, settings = "") {
    const cluster = new NatsCluster(dir);
    const ports = await freePorts(2 * size);
    const routes = ports.slice(size).map((port) => `"nats-route://127.0.0.1:${port}"`);
    mkdirSync(dir, { recursive: true });
    for (let i = 0; i < size; i++) {
      const clustering = size > 1
        ? `cluster { name: test, listen: "127.0.0.1:${ports[size + i]}", routes: [${routes}] }`
        : "";
      writeFileSync(
        join(dir, `${i}.conf`),
        `server_name: n${i}\nlisten: "127.0.0.1:${
          ports[i]
        }"\njetstream { store_dir: "${dir}/${i}" }\n${clustering}\n${settings}\n`,
      );
      cluster.urls.push(`nats://127.0.0.1:${ports[i]}`);
      cluster.revive(i);
    }
    await until(
      "NATS is ready",
      () =>
        cluster.#logs.every((log) => log.includes("Server is ready")) &&
        (size === 1 ||
          /new metadata leader|is new JetStream cluster metadata leader/.test(cluster.#logs.join())),
    );
    return cluster;
  }

  get flags() {
    return ["--server", this.urls.join()];
  }

  revive(i: number) {
    this.#logs[i] = "";
    const node = this.#nodes[i] = spawn(NATS_SERVER!, ["-c", join(this.dir, `${i}.conf`)], {
      stdio: ["ignore", "ignore", "pipe"],
    });
    node.stderr!.on("data", (text) => this.#logs[i] += text);
  }

  async kill(i: number) {
    const node = this.#nodes[i];
    this.#nodes[i] = undefined;
    if (node) await new Promise((resolve) => node.once("close", resolve).kill("SIGKILL"));
  }

  async manage<T>(action: (manager: JetStreamManager, connection: NatsConnection) => Promise<T>): Promise<T> {
    const connection = await connect({ servers: this.urls });
    return await action(await jetstreamManager(connection, { checkAPI: false, timeout: 2000 }), connection)
      .finally(() => connection.close());
  }

  /** The stream's state; undefined while it has none, or no leader. */
  info() {
    return this.manage((manager) => manager.streams.info("ORDERFLOW")).catch(() => undefined);
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.#nodes.map((_, i) => this.kill(i)));
  }
}
