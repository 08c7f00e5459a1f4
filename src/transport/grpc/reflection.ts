// The standard reflection service, by which tools such as grpcurl learn the methods and their messages.
import { decode } from "../../common/decode.js";
import { PROTO_FILES } from "../../gen/descriptors.js";
import { ServerReflectionRequest, ServerReflectionResponse } from "../../gen/grpc/reflection/v1/reflection.js";
import type { Call, Service } from "./service.js";
import { CODES } from "./status.js";

type ProtoFile = (typeof PROTO_FILES)[number];
type Answer = ServerReflectionResponse["messageResponse"];

const NAME = "grpc.reflection.v1.ServerReflection";
/** Older tools know it by this name. */
const OLD_NAME = "grpc.reflection.v1alpha.ServerReflection";

export function reflection(services: readonly string[]): Service {
  // The next request is read only once this reply has left, so a client that does not read holds one reply.
  const serve = (bytes: Buffer, call: Call): Promise<void> => {
    const originalRequest = decode(ServerReflectionRequest, bytes);
    const messageResponse = answer(originalRequest?.messageRequest, [...services, NAME]);
    return call.send(ServerReflectionResponse.encode({ originalRequest, messageResponse }).finish());
  };
  return {
    name: NAME,
    callers: "anyone",
    maxRequestBytes: 1024,
    methods: [NAME, OLD_NAME].map((name) => ({ path: `/${name}/ServerReflectionInfo`, manyRequests: true, serve })),
  };
}

function answer(question: ServerReflectionRequest["messageRequest"], services: string[]): Answer {
  switch (question?.$case) {
    case "listServices":
      return { $case: "listServicesResponse", value: { service: services.map((name) => ({ name })) } };
    case "fileByFilename":
      return describe(PROTO_FILES.find(({ name }) => name === question.value));
    case "fileContainingSymbol":
      return describe(PROTO_FILES.find(({ symbols }) => symbols.includes(question.value)));
    case "allExtensionNumbersOfType":
      // Pawl's messages have no extensions.
      return { $case: "allExtensionNumbersResponse", value: { baseTypeName: question.value } };
    default:
      return describe(undefined);
  }
}

/** The file, then all that it imports. */
function describe(file: ProtoFile | undefined): Answer {
  if (!file) return { $case: "errorResponse", value: { errorCode: CODES.notFound, errorMessage: "not found" } };
  const files = new Set([file]);
  for (const { imports } of files) for (const other of PROTO_FILES) if (imports.includes(other.name)) files.add(other);
  const fileDescriptorProto = [...files].map(({ base64 }) => Buffer.from(base64, "base64"));
  return { $case: "fileDescriptorResponse", value: { fileDescriptorProto } };
}
