package main

import (
	"crypto/sha256"
	"fmt"
	"net"
	"time"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// Above any history that the benchmark fills in.
const firstHeight = 20_000_000

var firstTime = time.Now().UTC()

type validator struct {
	index int
	// Nil over gRPC.
	socket  net.Listener
	chain   string
	key     crypto.PubKey
	client  client
	asked   int
	answers []answer

	dropsExtensions bool
}

type answer struct {
	number               int
	took                 time.Duration
	signature, extension []byte
}

// vote gives every signer the same sequence: a prevote, then a precommit, at each height.
func (v *validator) vote(number int) *cmtproto.Vote {
	height := int64(firstHeight + number/2)
	block, parts := sha256.Sum256(fmt.Append(nil, "block", height)), sha256.Sum256(fmt.Append(nil, "parts", height))
	vote := &cmtproto.Vote{
		Type:             cmtproto.PrevoteType,
		Height:           height,
		BlockID:          cmtproto.BlockID{Hash: block[:], PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: parts[:]}},
		Timestamp:        firstTime.Add(time.Duration(number) * time.Millisecond),
		ValidatorAddress: v.key.Address(),
	}
	if number%2 == 1 {
		vote.Type = cmtproto.PrecommitType
		// Tendermint 0.35 knows no extensions. Only for nil do all gRPC signers make the same one signature.
		if v.socket == nil {
			vote.BlockID = cmtproto.BlockID{}
		}
	}
	return vote
}

func (v *validator) sign() error {
	number := v.asked
	v.asked++
	vote := v.vote(number)
	took, err := v.client(vote)
	if err == nil {
		v.answers = append(v.answers, answer{number, took, vote.Signature, vote.ExtensionSignature})
	}
	return err
}

// verify checks the signatures against what was asked, not against what came back.
func (v *validator) verify(a answer) error {
	vote := v.vote(a.number)
	if !v.key.VerifySignature(types.VoteSignBytes(v.chain, vote), a.signature) {
		return fmt.Errorf("the signature of vote %d does not verify", a.number)
	}
	if vote.Type == cmtproto.PrecommitType && vote.BlockID.Hash != nil && !v.dropsExtensions {
		if !v.key.VerifySignature(types.VoteExtensionSignBytes(v.chain, vote), a.extension) {
			return fmt.Errorf("the extension signature of vote %d does not verify", a.number)
		}
	} else if len(a.extension) > 0 {
		return fmt.Errorf("vote %d must have no extension signature", a.number)
	}
	return nil
}
