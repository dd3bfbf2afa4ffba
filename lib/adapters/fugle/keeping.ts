import { secretOf } from "../../fugle/auth.ts";
import type { KeepingRules } from "../shared/keeping_rules.ts";
import { fugleAuthOf } from "./markets.ts";

export const keeping: KeepingRules = {
  loginOf: ({ credentials }) => [secretOf(fugleAuthOf(credentials?.keyIdEnv))],
  // An acknowledgement ties the id in a data frame to the name that was asked for, which may be an alias.
  contextIn: (frame) => typeof frame === "string" && frame.includes('"subscribed"') ? [[frame, frame]] : [],
};
