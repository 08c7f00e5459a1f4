package main

import (
	"encoding/json"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/bls12381"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/mldsa65"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/crypto/secp256k1eth"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/privval"
)

var validatorKey = ed25519.GenPrivKeyFromSecret(derive("ed25519"))

func keysOfEveryType() []crypto.PrivKey {
	return []crypto.PrivKey{
		validatorKey,
		secp256k1.GenPrivKeySecp256k1(derive("secp256k1")),
		secp256k1eth.GenPrivKeySecp256k1Eth(derive("secp256k1eth")),
		must(bls12381.GenPrivKeyFromSecret(derive("bls12_381"))),
		must(mldsa65.GenPrivKeyFromSeed(derive("ml_dsa_65"))),
	}
}

func keyFile(key crypto.PrivKey) json.RawMessage {
	return must(cmtjson.Marshal(privval.NewFilePV(key, "", "").Key))
}

type keyVector struct {
	Type      string          `json:"type"`
	KeyFile   json.RawMessage `json:"key_file"`
	PublicKey hexBytes        `json:"public_key"`
	Address   hexBytes        `json:"address"`
	Message   hexBytes        `json:"message"`
	Signature hexBytes        `json:"signature"`
}

func keyVectors() any {
	// At this height both ECDSA keys first get a high s, so a signer that does not lower it fails.
	message := prevote(1, 0, blockA).signBytes()
	var keys []keyVector
	for _, key := range keysOfEveryType() {
		public, signature := key.PubKey(), must(key.Sign(message))
		if !public.VerifySignature(message, signature) {
			panic(key.Type() + " does not verify its own signature")
		}
		keys = append(keys, keyVector{key.Type(), keyFile(key), public.Bytes(), hexBytes(public.Address()), message, signature})
	}
	return map[string]any{"keys": keys}
}
