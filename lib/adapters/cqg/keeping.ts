import { safeUrl } from "../../net/urls.ts";
import type { KeepingRules } from "../shared/keeping_rules.ts";
import { requireLogin } from "../shared/settings.ts";
import { decode, encode, hasField } from "./protobuf.ts";
import { ClientMsg, type ServerMessage, ServerMsg } from "./schema.ts";

const CONTEXT_FIELDS = ["logonResult", "informationReports", "marketDataSubscriptionStatuses"] as const;
/** The fields that hold CQG's own words. A short login may also equal a part of a time or of a contract's name. */
const PROSE_FIELDS = ["textMessage", "text", "source", "key", "token"];

function messageIn(frame: Uint8Array): ServerMessage | undefined {
  try {
    return decode(ServerMsg, frame);
  } catch {
    return undefined;
  }
}

function maskTexts(message: object, mask: (text: string) => string): void {
  const fields = message as Record<string, unknown>;
  for (const [name, value] of Object.entries(fields)) {
    if (typeof value === "object") maskTexts(value!, mask);
    else if (name === "redirectUrl") fields[name] = mask(safeUrl(value as string));
    else if (PROSE_FIELDS.includes(name)) fields[name] = mask(value as string);
  }
}

export const keeping: KeepingRules = {
  loginOf: (config) => Object.values(requireLogin("CQG", config)),

  // A logon's result has a token that lets its holder take over the session. Encoding anew leaves out
  // that field, and any other that the schema does not name.
  redact(frame, hasLogin, mask) {
    if (!hasLogin && !hasField(ServerMsg, frame, ["logonResult", "loggedOff"])) return frame;
    const message = messageIn(frame);
    if (message) maskTexts(message, mask);
    return message && encode(ServerMsg, message);
  },

  contextIn(frame) {
    if (typeof frame === "string" || !hasField(ServerMsg, frame, CONTEXT_FIELDS)) return [];
    const { logonResult, informationReports = [], marketDataSubscriptionStatuses: statuses = [] } =
      messageIn(frame) ?? {};
    const entry = (
      key: string,
      message: ServerMessage,
    ): [string, Uint8Array] => [key, encode(ServerMsg, message)];
    return [
      // The server's time would be long past when the line is read.
      ...logonResult ? [entry("logon", { logonResult: { ...logonResult, serverTime: undefined } })] : [],
      ...informationReports.map((report) => entry(`report ${report.id}`, { informationReports: [report] })),
      ...statuses.map((status) =>
        entry(`status ${status.contractId}`, { marketDataSubscriptionStatuses: [status] })
      ),
    ];
  },

  // A report has only its request's id, and not the name that was asked for.
  requestsIn: (frame) =>
    (decode(ClientMsg, frame as Uint8Array).informationRequests ?? []).flatMap((request) => {
      const { id, subscribe, symbolResolutionRequest: { symbol } = {} } = request;
      return subscribe && symbol !== undefined ? [[symbol, JSON.stringify({ id, symbol })]] : [];
    }),
};
