// When a certificate's end is worth an alarm. monitoring/alerts.yml has the same two thresholds.
// Tools renew a short-lived certificate with a half or a third of its life left, so the notice shrinks with that life.
import type { X509Certificate } from "node:crypto";

const DAY_MS = 86_400_000;

/** In milliseconds since 1970. */
export interface Validity {
  readonly starts: number;
  readonly expires: number;
}

export const validityOf = ({ validFrom, validTo }: X509Certificate): Validity => ({
  starts: Date.parse(validFrom),
  expires: Date.parse(validTo),
});

/** `days` before the end, or when `share` of its life is left, whichever comes later. */
const timeOf = ({ starts, expires }: Validity, days: number, share: number): number =>
  expires - Math.min(days * DAY_MS, (expires - starts) * share);

/** For the log and "pawl doctor". */
export const endsSoon = (validity: Validity): boolean => Date.now() > timeOf(validity, 30, 1 / 5);

/** For "pawl status". */
export const endsVerySoon = (validity: Validity): boolean => Date.now() > timeOf(validity, 7, 1 / 10);

/**
 * A connection keeps the certificate that it was made with, though its client may have a new one. So it is ended just
 * before the first alarm would come, or, if it was made after that, when the certificate expires.
 */
export function redialTime(validity: Validity): number {
  const early = timeOf(validity, 31, 1 / 4);
  return early > Date.now() ? early : validity.expires;
}
