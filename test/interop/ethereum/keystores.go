package main

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	seeded "math/rand/v2"

	"github.com/ethereum/go-ethereum/accounts/keystore"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

func keystores() []object {
	// The same salts at every run.
	rand.Reader = seeded.NewChaCha8([32]byte{})
	scrypt := func(passphrase string) []byte {
		return must(keystore.EncryptKey(&keystore.Key{Address: account.Address, PrivateKey: key}, passphrase, keystore.LightScryptN, keystore.LightScryptP))
	}
	entry := func(name, passphrase string, write func(string) []byte) object {
		file := write(passphrase)
		if must(keystore.DecryptKey(file, passphrase)).Address != account.Address {
			panic("go-ethereum reads another key from " + name)
		}
		return object{"name": name, "passphrase": passphrase, "file": json.RawMessage(file)}
	}
	return []object{
		entry("scrypt", "a ratchet's catch", scrypt),
		entry("scrypt with an empty passphrase", "", scrypt),
		entry("pbkdf2, with a passphrase that must not be normalised", "cle\u0301 \ufb01ne", withPbkdf2),
	}
}

// go-ethereum reads this kind, but never writes it.
func withPbkdf2(passphrase string) []byte {
	const rounds = 10_240
	salt, iv, text := crypto.Keccak256([]byte("salt")), crypto.Keccak256([]byte("iv"))[:16], crypto.FromECDSA(key)
	derived := must(pbkdf2.Key(sha256.New, passphrase, salt, rounds, 32))
	cipher.NewCTR(must(aes.NewCipher(derived[:16])), iv).XORKeyStream(text, text)
	return must(json.Marshal(object{
		"version": 3, "id": "00000000-0000-0000-0000-000000000000", "address": common.Bytes2Hex(account.Address[:]),
		"crypto": object{
			"cipher": "aes-128-ctr", "cipherparams": object{"iv": common.Bytes2Hex(iv)}, "ciphertext": common.Bytes2Hex(text),
			"kdf": "pbkdf2", "kdfparams": object{"c": rounds, "dklen": 32, "prf": "hmac-sha256", "salt": common.Bytes2Hex(salt)},
			"mac": common.Bytes2Hex(crypto.Keccak256(derived[16:], text)),
		},
	}))
}
