import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { keeping } from "../../../lib/adapters/cqg/keeping.ts";
import { decode, encode, hasField } from "../../../lib/adapters/cqg/protobuf.ts";
import { ClientMsg, ServerMsg } from "../../../lib/adapters/cqg/schema.ts";

const mask = (text: string) => text.replaceAll("me", "**");
const redacted = (message: object, hasLogin: boolean) =>
  decode(ServerMsg, keeping.redact(encode(ServerMsg, message), hasLogin, mask));

test("the login is the user name and the password", () => {
  Object.assign(process.env, { TEST_KEEPING_USER: "someone", TEST_KEEPING_WORD: "not-a-secret" });
  const credentials = { keyIdEnv: "TEST_KEEPING_USER", secretEnv: "TEST_KEEPING_WORD" };
  assert.deepEqual(keeping.loginOf({ provider: "cqg", credentials }), ["someone", "not-a-secret"]);
});

test("the login is masked in CQG's own words, and nowhere else", () => {
  const message = (word: string) => ({
    informationReports: [{
      id: 1,
      textMessage: `a ${word}`,
      symbolResolutionReport: { contractMetadata: { contractSymbol: "me" } },
    }],
    marketDataSubscriptionStatuses: [{ details: { key: `b ${word}`, text: `c ${word}` } }],
    userMessages: [{ messageType: 2, source: `d ${word}` }],
    pong: { token: `e ${word}` },
  });
  assert.deepEqual([true, false].map((hasLogin) => redacted(message("me"), hasLogin)), [
    message("**"),
    message("me"),
  ]);
  assert.equal(keeping.redact(new Uint8Array([0]), true, mask), undefined);
});

test("a logon's result and a logoff always lose their unnamed fields and the secrets of their address", () => {
  for (const name of ["logonResult", "loggedOff"]) {
    const { redirectUrl } = redacted({ [name]: { redirectUrl: "wss://u:word@a.invalid/me" } }, false)[name];
    assert.match(redirectUrl, /a\.invalid\/\*\*$/);
    assert.doesNotMatch(redirectUrl, /word/);
  }
  const withToken = { logonResult: [100, { resultCode: [1, "uint"], sessionToken: [3, "string"] }] } as const;
  const frame = encode(withToken, { logonResult: { resultCode: 0, sessionToken: "token" } });
  assert.deepEqual(decode(withToken, keeping.redact(frame, false, mask)), { logonResult: { resultCode: 0 } });
});

test("a frame's context is its logon without the server's time, its reports and its statuses", () => {
  const contextIn = (message: object) =>
    keeping.contextIn(encode(ServerMsg, message)).map(([key, frame]) => [key, decode(ServerMsg, frame)]);
  assert.deepEqual(contextIn({ logonResult: { baseTime: "T", serverTime: 5 }, pong: { token: "p" } }), [
    ["logon", { logonResult: { baseTime: "T" } }],
  ]);
  assert.deepEqual(contextIn({ informationReports: [{ id: 1 }, { id: 2, statusCode: 3 }] }), [
    ["report 1", { informationReports: [{ id: 1 }] }],
    ["report 2", { informationReports: [{ id: 2, statusCode: 3 }] }],
  ]);
  assert.deepEqual(contextIn({ marketDataSubscriptionStatuses: [{ contractId: 7, level: 4 }] }), [
    ["status 7", { marketDataSubscriptionStatuses: [{ contractId: 7, level: 4 }] }],
  ]);
  const cutReport = new Uint8Array([0x0a, 5, 8]);
  assert.deepEqual(
    [contextIn({ pong: { token: "p" } }), keeping.contextIn("\n\0"), keeping.contextIn(cutReport)],
    [[], [], []],
  );
});

test("of what is sent, only the names that are subscribed to are kept", () => {
  const requestsIn = (message: object) => keeping.requestsIn(encode(ClientMsg, message));
  const informationRequests = [
    { id: 1, subscribe: true, symbolResolutionRequest: { symbol: "EP" } },
    { id: 2, symbolResolutionRequest: { symbol: "NQ" } },
    { id: 3, subscribe: true },
  ];
  assert.deepEqual(requestsIn({ informationRequests }), [["EP", '{"id":1,"symbol":"EP"}']]);
  assert.deepEqual(requestsIn({ logon: { password: "not-a-secret" } }), []);
});

test("a field is found behind others, and not in what cannot be read", () => {
  const schema = { a: [1, "uint"], b: [2, "string"], c: [3, "uint"] } as const;
  const has = (...bytes: number[]) => hasField(schema, new Uint8Array(bytes), ["c"]);
  assert.deepEqual(
    [has(0x78, 1, 0x12, 1, 0x41, 0x18, 1), has(0x12, 2, 0x18, 1), has(0x0f, 0x18, 1), has()],
    [true, false, false, false],
  );
});
