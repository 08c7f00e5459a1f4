// Reading untrusted JSON without ever quoting it.
import { fromBase64 } from "../common/text.js";

export type Fields = Readonly<Record<string, unknown>>;

export const fieldsOf = (value: unknown): Fields => (typeof value === "object" && value ? (value as Fields) : {});

export const bytesOf = (value: unknown): Buffer | undefined =>
  typeof value === "string" ? fromBase64(value.replace(/\s/g, "")) : undefined;
