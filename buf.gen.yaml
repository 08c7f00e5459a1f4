version: v2
clean: true
inputs:
  - directory: proto
plugins:
  - local: protoc-gen-ts_proto
    out: src/gen
    strategy: all
    opt:
      - forceLong=bigint
      - useDate=false
      - oneof=unions-value
      - outputServices=grpc-js
      - outputClientImpl=false
      - outputJsonMethods=false
      - exportCommonSymbols=false
      - useExactTypes=false
      - importSuffix=.js
      - comments=false
      - annotateFilesWithVersion=false
  - local: [node, scripts/generate-descriptors.mjs]
    out: src/gen
    strategy: all
