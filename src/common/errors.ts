import { printable } from "./text.js";

/** A fault that the operator can mend. The CLI prints the message and the hint, with no stack trace. */
export class PawlError extends Error {
  readonly exitCode: number = 1;

  constructor(
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

/** The command line is wrong. */
export class UsageError extends PawlError {
  override readonly exitCode: number = 2;
}

/** A config, key or state problem that a restart will not mend. 78 is EX_CONFIG. */
export class SetupError extends PawlError {
  override readonly exitCode: number = 78;
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** The message and the hint on one line, for logs and replies. */
export const explain = (error: unknown): string =>
  error instanceof PawlError && error.hint ? `${error.message}. ${error.hint}` : messageOf(error);

export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code;

/** A network fault, safe to log. A failed attempt at several addresses has a code and no message. */
export const networkFault = (error: unknown): string => printable(messageOf(error) || (codeOf(error) ?? "failed"), 300);
