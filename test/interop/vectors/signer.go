package main

import (
	"os"
	"path/filepath"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/privval"
	pvproto "github.com/cometbft/cometbft/proto/tendermint/privval"
	"github.com/cometbft/cometbft/types"
)

// fileSigner is CometBFT's file signer behind CometBFT's request handler.
type fileSigner struct {
	validator                 types.PrivValidator
	chain, keyPath, statePath string
}

// newFileSigner gives a signer that has signed nothing.
func newFileSigner(stateDir string, key crypto.PrivKey, chain string) *fileSigner {
	dir := must(os.MkdirTemp(stateDir, ""))
	s := &fileSigner{chain: chain, keyPath: filepath.Join(dir, "key.json"), statePath: filepath.Join(dir, "state.json")}
	privval.NewFilePV(key, s.keyPath, s.statePath).Save()
	s.restart()
	return s
}

func (s *fileSigner) restart() { s.validator = privval.LoadFilePV(s.keyPath, s.statePath) }

// handle decodes the request from its bytes, so that the reply belongs to exactly what is published.
func (s *fileSigner) handle(body []byte) *pvproto.Message {
	var request pvproto.Message
	check(request.Unmarshal(body))
	// Upstream's server only logs this error, and sends the reply.
	reply, err := privval.DefaultValidationRequestHandler(s.validator, request, s.chain)
	if reply.Sum == nil {
		panic(err)
	}
	return &reply
}

type result struct {
	Outcome            string     `json:"outcome"`
	Signature          hexBytes   `json:"signature,omitempty"`
	Timestamp          *timestamp `json:"timestamp,omitempty"`
	ExtensionSignature hexBytes   `json:"extension_signature,omitempty"`
	Error              string     `json:"error,omitempty"`
}

func (s *fileSigner) sign(body []byte) result {
	reply := s.handle(body)
	if r := reply.GetSignedVoteResponse(); r != nil {
		return resultOf(r.Error, r.Vote.Signature, timestampOf(r.Vote.Timestamp), r.Vote.ExtensionSignature)
	}
	r := reply.GetSignedProposalResponse()
	return resultOf(r.Error, r.Proposal.Signature, timestampOf(r.Proposal.Timestamp), nil)
}

func resultOf(refusal *pvproto.RemoteSignerError, signature []byte, signedAt timestamp, extensionSignature []byte) result {
	if refusal != nil {
		return result{Outcome: "refused", Error: refusal.Description}
	}
	return result{Outcome: "signed", Signature: signature, Timestamp: &signedAt, ExtensionSignature: extensionSignature}
}
