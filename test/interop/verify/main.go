// Command verify reads lines of a public key, a message and a signature, each in hex after an "x".
// For each line it prints what Go's own Ed25519 verifier says.
package main

import (
	"bufio"
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"os"
	"strings"
)

func main() {
	lines := bufio.NewScanner(os.Stdin)
	lines.Buffer(nil, 4<<20)
	for lines.Scan() {
		var parts [3][]byte
		for index, field := range strings.Fields(lines.Text()) {
			bytes, err := hex.DecodeString(field[1:])
			if err != nil {
				panic(err)
			}
			parts[index] = bytes
		}
		fmt.Println(ed25519.Verify(parts[0], parts[1], parts[2]))
	}
}
