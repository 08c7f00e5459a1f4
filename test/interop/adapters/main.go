// Runs the real BDLS library and the real Lachesis core, with one member's key in Pawl. It prints lines of JSON.
//
//	adapters (bdls | bdls-twins | lachesis-twins) ADDRESS TLS_FOLDER
//	adapters (bdls-vectors | lachesis-vectors)
package main

import (
	"bytes"
	"encoding/json"
	"log"
	"os"

	"github.com/Sperax/bdls/crypto/btcec"
)

func main() {
	commands := map[string]func(){
		"bdls":             func() { bdlsHeights(os.Args[2], os.Args[3]) },
		"bdls-twins":       func() { bdlsTwins(os.Args[2], os.Args[3]) },
		"lachesis-twins":   func() { lachesisTwins(os.Args[2], os.Args[3]) },
		"bdls-vectors":     bdlsVectors,
		"lachesis-vectors": lachesisVectors,
	}
	if len(os.Args) < 2 || commands[os.Args[1]] == nil {
		log.Fatal("give a command: see main.go")
	}
	commands[os.Args[1]]()
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

type object = map[string]any

func report(line object) { check(json.NewEncoder(os.Stdout).Encode(line)) }

func localKey(member int) *btcec.PrivateKey {
	key, _ := btcec.PrivKeyFromBytes(btcec.S256(), bytes.Repeat([]byte{0x41 + byte(member)}, 32))
	return key
}

// signLocally gives r and a low s, with the nonce of RFC 6979.
func signLocally(key *btcec.PrivateKey, digest []byte) []byte {
	signature := must(key.Sign(digest))
	return append(signature.R.FillBytes(make([]byte, 32)), signature.S.FillBytes(make([]byte, 32))...)
}
