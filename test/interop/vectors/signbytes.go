package main

import (
	"math"
	"strings"
	"time"

	"github.com/cometbft/cometbft/types"
)

type signBytesVector struct {
	Name               string   `json:"name"`
	Fields             fields   `json:"fields"`
	Request            hexBytes `json:"request"`
	SignBytes          hexBytes `json:"sign_bytes"`
	Signature          hexBytes `json:"signature"`
	ExtensionSignBytes hexBytes `json:"extension_sign_bytes,omitempty"`
	ExtensionSignature hexBytes `json:"extension_signature,omitempty"`
}

func signBytesVectors(stateDir string) any {
	var cases []signBytesVector
	add := func(name string, f fields) {
		check(f.validate())
		request := must(f.message().Marshal())
		signed := newFileSigner(stateDir, validatorKey, f.ChainID).sign(request)
		if !validatorKey.PubKey().VerifySignature(f.signBytes(), signed.Signature) {
			panic(name + ": the file signer did not sign these bytes. " + signed.Error)
		}
		vector := signBytesVector{name, f, request, f.signBytes(), signed.Signature, nil, signed.ExtensionSignature}
		if signed.ExtensionSignature != nil {
			vector.ExtensionSignBytes = types.VoteExtensionSignBytes(f.ChainID, f.vote())
		}
		cases = append(cases, vector)
	}
	vote := prevote(42, 0, blockA)

	add("prevote for a block in round 0", vote)
	add("prevote for a block of 300 parts in round 3", prevote(42, 3, blockB))
	add("prevote for nil", prevote(42, 0, nil))
	add("precommit for nil, which has no extension signature", precommit(42, 2, nil))
	add("precommit whose extension is empty", precommit(42, 0, blockA))
	add("precommit with a short extension", precommit(42, 2, blockA).extended("price=17"))
	add("precommit whose extension is one zero byte", precommit(42, 0, blockA).extended("\x00"))
	add("precommit with a 128-byte extension", precommit(42, 0, blockA).extended(strings.Repeat("\xfe\x01", 64)))

	add("proposal with pol_round -1", proposal(42, 0, blockA))
	add("proposal with pol_round 0", proposal(42, 1, blockA).lockedIn(0))
	add("proposal with pol_round 128", proposal(42, 129, blockB).lockedIn(128))

	add("height 1", prevote(1, 0, blockA))
	add("height 2^32", prevote(1<<32, 0, blockA))
	add("height that a double cannot hold", precommit(1<<53+1, 0, blockA))
	add("precommit at the last height and round", precommit(math.MaxInt64, math.MaxInt32, blockA).extended("end"))
	add("proposal at the last height and round", proposal(math.MaxInt64, math.MaxInt32, blockA).lockedIn(math.MaxInt32-1))

	add("chain ID of one byte", vote.on("x"))
	add("chain ID that makes the body 127 bytes", vote.on(strings.Repeat("m", 26)))
	add("chain ID that makes the body 128 bytes", vote.on(strings.Repeat("n", 27)))
	add("chain ID of the greatest length", precommit(42, 1, blockA).on(strings.Repeat("z", types.MaxChainIDLen)))
	add("chain ID with characters of two, three and four bytes", precommit(42, 0, blockA).on("ñ-鎖-𝛑"))

	add("time with no nanoseconds", vote.at(baseTime.Truncate(time.Second)))
	add("time with no seconds", vote.at(time.Unix(0, 1)))
	add("time at the Unix epoch, an empty message", vote.at(time.Unix(0, 0)))
	add("time a nanosecond before the epoch", vote.at(time.Unix(-1, 999_999_999)))
	add("time beyond 32 bits of seconds", vote.at(time.Unix(1<<32, 1000)))
	add("earliest time, the zero value in Go", vote.at(time.Time{}))
	add("latest time", vote.at(time.Date(9999, time.December, 31, 23, 59, 59, 999_999_999, time.UTC)))
	add("proposal at the Unix epoch", proposal(42, 0, blockA).at(time.Unix(0, 0)))

	return map[string]any{"key_file": keyFile(validatorKey), "cases": cases}
}
