// Prints test/vectors/ethereum.json. go-ethereum's own client writes each request, and its library makes each answer.
package main

import (
	"encoding/json"
	"math/big"
	"os"

	"github.com/ethereum/go-ethereum/accounts"
	"github.com/ethereum/go-ethereum/crypto"
)

var (
	key     = must(crypto.ToECDSA(crypto.Keccak256([]byte("pawl test key"))))
	account = accounts.Account{Address: crypto.PubkeyToAddress(key.PublicKey)}
	chainID = big.NewInt(1337)
)

type object = map[string]any

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func main() {
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", "  ")
	check(out.Encode(object{
		"source":     "go-ethereum v1.13.15",
		"secret_key": hex(crypto.FromECDSA(key)),
		"address":    account.Address.Hex(),
		"chain_id":   chainID.String(),
		"sequence":   sequence(),
		"keystores":  keystores(),
	}))
}
