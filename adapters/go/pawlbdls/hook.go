// Package pawlbdls makes a participant of github.com/Sperax/bdls sign through Pawl.
package pawlbdls

import (
	"context"
	"crypto/ecdsa"
	"encoding/binary"
	"fmt"
	"math/big"
	"time"

	"github.com/Sperax/bdls"
	"github.com/Sperax/bdls/crypto/btcec"

	pawl "pawl/adapters/go"
)

// Attach sets config.PrivateKey and config.MessageOutCallback. A callback that is set already is called afterwards.
//
// Each message waits for Pawl for up to patience. One that gets no signature is reported to onError, and goes out
// unsigned: peers drop it, and carry on.
func Attach(config *bdls.Config, client *pawl.Client, patience time.Duration, onError func(error)) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	compressed, err := client.PublicKey(ctx)
	if err != nil {
		return err
	}
	key, err := btcec.ParsePubKey(compressed, btcec.S256())
	if err != nil {
		return fmt.Errorf("Pawl's key is not a secp256k1 key: %w", err)
	}
	// The library signs first, with this stand-in for the secret. That signature is worthless, and is replaced.
	config.PrivateKey = &ecdsa.PrivateKey{PublicKey: *key.ToECDSA(), D: big.NewInt(1)}

	next := config.MessageOutCallback
	config.MessageOutCallback = func(message *bdls.Message, signed *bdls.SignedProto) {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		if signature, err := client.Sign(ctx, Preimage(signed)); err == nil {
			signed.R, signed.S = signature[:32], signature[32:]
		} else {
			signed.R, signed.S = nil, nil
			onError(fmt.Errorf("%v at height %d, round %d: %w", message.Type, message.Height, message.Round, err))
		}
		if next != nil {
			next(message, signed)
		}
	}
	return nil
}

// Preimage gives the bytes whose Blake2b-256 is signed.Hash().
func Preimage(signed *bdls.SignedProto) []byte {
	preimage := binary.LittleEndian.AppendUint32([]byte(bdls.SignaturePrefix), signed.Version)
	preimage = append(append(preimage, signed.X[:]...), signed.Y[:]...)
	preimage = binary.LittleEndian.AppendUint32(preimage, uint32(len(signed.Message)))
	return append(preimage, signed.Message...)
}
