// What the errors of AWS KMS and of its SDK mean for a signer.
import { codeOf, messageOf, networkFault, PawlError, SetupError } from "../../common/errors.js";
import { printable } from "../../common/text.js";
import { AccessDenied } from "../outside/holder.js";
import { WorthRetrying } from "../outside/service.js";

const RETRY = /^(Throttling|KMSInternal|DependencyTimeout|KeyUnavailable)Exception$/;
const CREDENTIALS = /^(CredentialsProviderError|(UnrecognizedClient|InvalidSignature|ExpiredToken)Exception)$/;

export const nameOf = (error: unknown): string => (error instanceof Error ? error.name : "");

export const isCredentialFault = (error: unknown): boolean => CREDENTIALS.test(nameOf(error));

export function explainKmsFault(error: unknown): unknown {
  if (error instanceof PawlError) return error;
  const name = nameOf(error);
  const message = `${printable(name)}: ${printable(messageOf(error), 400)}`;
  if (RETRY.test(name)) return new WorthRetrying(message);
  // The server may close an idle connection just as it is used again.
  if (codeOf(error) === "ECONNRESET") return new WorthRetrying(networkFault(error));
  if (isCredentialFault(error)) {
    return new AccessDenied(message, "Give Pawl's user a role, a profile or AWS_ACCESS_KEY_ID, and check the clock.");
  }
  if (name === "AccessDeniedException")
    return new AccessDenied(message, "Allow this in the key's or the role's policy.");
  if (name === "DisabledException" || name === "KMSInvalidStateException") {
    return new AccessDenied(message, 'Enable the key, cancel its deletion, or fill it with "pawl keys import".');
  }
  if (name === "NotFoundException") return new SetupError(message, "Check aws_kms, the region and the account.");
  if (messageOf(error) === "Region is missing") {
    return new SetupError("no region is set", "Set region in the key's table, or name the key by its ARN.");
  }
  return name.endsWith("Exception") ? new PawlError(message) : error;
}
