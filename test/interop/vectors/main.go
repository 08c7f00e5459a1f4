// Command vectors writes the files of test/vectors from CometBFT's own packages.
// That folder's README.md describes them.
package main

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cometbft/cometbft/crypto/bls12381"
)

type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

// derive gives the 32 bytes behind every key and hash, so that each run writes the same files.
func derive(label string) []byte {
	sum := sha256.Sum256([]byte("pawl test vectors: " + label))
	return sum[:]
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	if len(os.Args) != 2 || !bls12381.Enabled {
		fmt.Fprintln(os.Stderr, "usage: go run -tags bls12381 . OUTPUT_FOLDER")
		os.Exit(2)
	}
	out := os.Args[1]
	check(os.MkdirAll(out, 0o755))
	stateDir := must(os.MkdirTemp("", "pawl-vectors-"))
	defer os.RemoveAll(stateDir)

	for name, content := range map[string]any{
		"keys.json":              keyVectors(),
		"messages.json":          messageVectors(stateDir),
		"secret-connection.json": secretConnectionVectors(),
		"sequences.json":         sequenceVectors(stateDir),
		"sign-bytes.json":        signBytesVectors(stateDir),
	} {
		text := must(json.MarshalIndent(content, "", "  "))
		check(os.WriteFile(filepath.Join(out, name), append(text, '\n'), 0o644))
	}
}
