import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect, createServer as createTcpServer, type Server } from "node:net";
import process from "node:process";
import { test } from "node:test";
import { createServer as createTlsServer } from "node:tls";
import { proxyFor } from "../../lib/net/proxy.ts";
import { dirTest, onPath, testNeeding } from "../support/basics.ts";
import { run, start } from "../support/cli.ts";
import { FakeBinance } from "../support/fake_binance.ts";

test("the proxy is chosen by scheme, and NO_PROXY takes hosts, domains, ports and ranges", () => {
  const chosen = (url: string, variables: Record<string, string>) => proxyFor(url, variables)?.host;
  const all = { HTTPS_PROXY: "s:1", HTTP_PROXY: "http://p:2", ALL_PROXY: "socks5://a:3" };
  assert.deepEqual(["wss://v", "https://v", "ws://v", "http://v"].map((url) => chosen(url, all)), [
    "s:1",
    "s:1",
    "p:2",
    "p:2",
  ]);
  assert.deepEqual(
    [{ ...all, HTTPS_PROXY: " " }, { ...all, https_proxy: "low:4" }, { HTTP_PROXY: "p:2" }].map((each) =>
      chosen("wss://v", each)
    ),
    ["a:3", "low:4", undefined],
  );
  const cases = {
    "wss://api.venue.com": [
      ["*", "venue.com", ".VENUE.com", "*.venue.com", "x, api.venue.com:443"],
      ["nue.com", "api", "venue.com:80", ""],
    ],
    "ws://10.1.2.3:8": [
      ["10.1.2.3", "10.1.2.3:8", "10.1.0.0/16"],
      ["2.3", "10.1.2.4", "10.2.0.0/16", "10.1.2.3:80"],
    ],
    "http://[::1]": [["::1", "[::1]", "[::1]:80"], ["::2"]],
  };
  for (const [url, lists] of Object.entries(cases)) {
    lists.forEach((entries, isProxied) =>
      entries.forEach((NO_PROXY) =>
        assert.equal(!!chosen(url, { ...all, NO_PROXY }), !!isProxied, `${url} ${NO_PROXY}`)
      )
    );
  }
  assert.throws(() => chosen("wss://v", { ALL_PROXY: "ftp://user:secret@p" }), {
    message: "ALL_PROXY is no address of a proxy; set it to one like http://HOST:PORT",
  });
});

const listen = (server: Server) =>
  new Promise<number>((resolve) => server.listen(0, "127.0.0.1", () => resolve(server.address().port)));

dirTest("a proxy that turns a call or a socket away is named, without its login", async (root) => {
  const proxy = createTcpServer((client) => client.on("error", () => {}).destroy());
  const address = `127.0.0.1:${await listen(proxy)}`;
  const env = { ALL_PROXY: `http://me:secret@${address}`, FUGLE_API_KEY: "key" };
  try {
    // Binance begins with a call, and Fugle with a socket.
    for (const provider of ["binance", "fugle"]) {
      const flags = [
        "--provider",
        provider,
        "--symbol",
        "A",
        "--endpoint",
        "wss://127.0.0.1:9",
        "--root",
        root,
      ];
      const { child, output, stop, done } = start(["record", ...flags], { env });
      await Promise.race([
        done,
        new Promise((resolve) =>
          child.stderr.on("data", () => /Trying again/.test(output.stderr) && resolve(0))
        ),
      ]);
      const { stderr } = await stop();
      assert.ok(
        stderr.includes(`(through the proxy http://${address})`) && !stderr.includes("secret"),
        stderr,
      );
    }
  } finally {
    proxy.close();
  }
});

function join(client, port: number, greeting: string | Uint8Array = "", onConnected = (_port: number) => {}) {
  const upstream = connect(port, "127.0.0.1", () => {
    onConnected(upstream.localPort!);
    if (greeting.length > 0) client.write(greeting);
    upstream.pipe(client).pipe(upstream);
  });
  for (const socket of [client, upstream]) {
    socket.on("error", () => {}).on("close", () => (client.destroy(), upstream.destroy()));
  }
}

testNeeding(
  "openssl",
  onPath("openssl"),
  "sockets and REST alike go through a real proxy, or are refused",
  async (dir) => {
    const openssl = (words: string) =>
      execFileSync("openssl", words.split(" "), { cwd: dir, stdio: "ignore" });
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
    openssl(`${request} -subj /CN=authority -keyout ca.key -out ca.pem`);
    openssl(
      `${request} -subj /CN=venue -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE -keyout key -out cert`,
    );
    const venue = await new FakeBinance().listen();
    await using _ = venue.server;
    const [key, cert] = ["key", "cert"].map((name) => readFileSync(`${dir}/${name}`));
    const ports = new Set();
    const seen = { connections: 0, direct: 0, logins: new Set() };
    const front = createTlsServer(
      { key, cert },
      (client) => {
        seen.connections++;
        if (!ports.has(client.remotePort)) seen.direct++;
        join(client, Number(new URL(venue.server.httpUrl).port));
      },
    );
    const port = await listen(front);
    // Both proxies lead to the venue only, whatever they are asked for.
    const http = createServer().on("connect", ({ headers }, client) => {
      seen.logins.add(headers["proxy-authorization"]);
      join(client, port, "HTTP/1.1 200 OK\r\n\r\n", (own) => ports.add(own));
    });
    const socks = createTcpServer((client) =>
      client.once("data", () => {
        client.write(new Uint8Array([5, 0]));
        client.once(
          "data",
          () => join(client, port, new Uint8Array([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]), (own) => ports.add(own)),
        );
      })
    );
    const [proxy, socksProxy] = [
      `127.0.0.1:${await listen(http)}`,
      `socks5://127.0.0.1:${await listen(socks)}`,
    ];
    const hasSocks = "Deno" in globalThis && !process.env.ORDERFLOW_EXE;
    const cases = [
      [{ HTTPS_PROXY: `http://me:p%40ss@${proxy}`, ALL_PROXY: "http://127.0.0.1:9" }, "proxy"],
      [{ all_proxy: proxy, NO_PROXY: "example.com" }, "proxy"],
      [{ HTTPS_PROXY: proxy, NO_PROXY: "*" }, "direct"],
      [{ ALL_PROXY: socksProxy }, hasSocks ? "proxy" : "refused"],
    ] as const;
    try {
      for (const [variables, route] of cases) {
        [seen.connections, seen.direct] = [0, 0];
        const addresses = [
          "--endpoint",
          `wss://127.0.0.1:${port}`,
          "--rest-endpoint",
          `https://127.0.0.1:${port}`,
        ];
        const env = { ...variables, DENO_CERT: `${dir}/ca.pem`, NODE_EXTRA_CA_CERTS: `${dir}/ca.pem` };
        const { code, stderr } = await run([
          "record",
          "--provider",
          "binance",
          ...addresses,
          "--root",
          `${dir}/store`,
          "--duration",
          "100ms",
        ], { env });
        assert.equal(code, +(route === "refused"), stderr);
        if (route === "refused") assert.match(stderr, /no SOCKS/);
        assert.equal(seen.connections >= 2, route !== "refused");
        assert.equal(seen.direct, route === "direct" ? seen.connections : 0, JSON.stringify(variables));
      }
      assert.deepEqual([...seen.logins], [`Basic ${btoa("me:p@ss")}`, undefined]);
    } finally {
      for (const server of [front, http, socks]) server.close();
    }
  },
);
