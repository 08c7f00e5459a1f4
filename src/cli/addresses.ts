// Addresses as command-line values.
import { InvalidArgumentError } from "commander";
import {
  HOST_PORT_HINT,
  type HostPort,
  NODE_ADDRESS_HINT,
  type NodeAddress,
  parseHostPort,
  parseListenAddress,
  parseNodeAddress,
  parseUnixAddress,
  UNIX_ADDRESS_HINT,
  type UnixAddress,
} from "../config/address.js";

function orInvalid<T>(value: T | undefined, hint: string): T {
  if (value === undefined) throw new InvalidArgumentError(`Please ${hint}.`);
  return value;
}

export const listenArgument = (text: string): HostPort => orInvalid(parseListenAddress(text), HOST_PORT_HINT);
export const hostPortArgument = (text: string): HostPort => orInvalid(parseHostPort(text), HOST_PORT_HINT);
export const nodeArgument = (text: string): NodeAddress => orInvalid(parseNodeAddress(text), NODE_ADDRESS_HINT);
export const unixArgument = (text: string): UnixAddress => orInvalid(parseUnixAddress(text), UNIX_ADDRESS_HINT);

export const many =
  <T>(parse: (text: string) => T) =>
  (text: string, earlier: T[] = []): T[] => [...earlier, parse(text)];
