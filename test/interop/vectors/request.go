package main

import (
	"time"

	pvproto "github.com/cometbft/cometbft/proto/tendermint/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

const chainID = "vectors-1"

var (
	baseTime = time.Date(2031, time.March, 4, 5, 6, 7, 987654321, time.UTC)
	blockA   = &blockID{derive("block A"), 1, derive("parts of A")}
	blockB   = &blockID{derive("block B"), 300, derive("parts of B")}
)

type blockID struct {
	Hash       hexBytes `json:"hash"`
	PartsTotal uint32   `json:"parts_total"`
	PartsHash  hexBytes `json:"parts_hash"`
}

func (id *blockID) proto() cmtproto.BlockID {
	if id == nil {
		return cmtproto.BlockID{}
	}
	return cmtproto.BlockID{Hash: id.Hash, PartSetHeader: cmtproto.PartSetHeader{Total: id.PartsTotal, Hash: id.PartsHash}}
}

type timestamp struct {
	Seconds int64 `json:"seconds,string"`
	Nanos   int   `json:"nanos"`
}

func timestampOf(t time.Time) timestamp { return timestamp{t.Unix(), t.Nanosecond()} }

func (t timestamp) time() time.Time { return time.Unix(t.Seconds, int64(t.Nanos)).UTC() }

// fields is a vote or a proposal that a node asks to have signed. Only a proposal has a PolRound.
type fields struct {
	ChainID   string                 `json:"chain_id"`
	Type      cmtproto.SignedMsgType `json:"type"`
	Height    int64                  `json:"height,string"`
	Round     int32                  `json:"round"`
	PolRound  *int32                 `json:"pol_round,omitempty"`
	BlockID   *blockID               `json:"block_id"`
	Timestamp timestamp              `json:"timestamp"`
	Extension hexBytes               `json:"extension,omitempty"`
}

func prevote(height int64, round int32, block *blockID) fields {
	return fields{chainID, cmtproto.PrevoteType, height, round, nil, block, timestampOf(baseTime), nil}
}

func precommit(height int64, round int32, block *blockID) fields {
	return fields{chainID, cmtproto.PrecommitType, height, round, nil, block, timestampOf(baseTime), nil}
}

func proposal(height int64, round int32, block *blockID) fields {
	return fields{chainID, cmtproto.ProposalType, height, round, new(int32(-1)), block, timestampOf(baseTime), nil}
}

func (f fields) on(chain string) fields      { f.ChainID = chain; return f }
func (f fields) at(t time.Time) fields       { f.Timestamp = timestampOf(t); return f }
func (f fields) later() fields               { return f.at(f.Timestamp.time().Add(1500 * time.Millisecond)) }
func (f fields) lockedIn(round int32) fields { f.PolRound = &round; return f }
func (f fields) extended(text string) fields { f.Extension = hexBytes(text); return f }

func (f fields) isProposal() bool { return f.PolRound != nil }

func (f fields) vote() *cmtproto.Vote {
	return &cmtproto.Vote{
		Type: f.Type, Height: f.Height, Round: f.Round, BlockID: f.BlockID.proto(), Timestamp: f.Timestamp.time(),
		ValidatorAddress: validatorKey.PubKey().Address(), ValidatorIndex: 5, Extension: f.Extension,
	}
}

func (f fields) proposal() *cmtproto.Proposal {
	return &cmtproto.Proposal{
		Type: f.Type, Height: f.Height, Round: f.Round, PolRound: *f.PolRound, BlockID: f.BlockID.proto(),
		Timestamp: f.Timestamp.time(),
	}
}

func (f fields) message() *pvproto.Message {
	if f.isProposal() {
		request := &pvproto.SignProposalRequest{Proposal: f.proposal(), ChainId: f.ChainID}
		return &pvproto.Message{Sum: &pvproto.Message_SignProposalRequest{SignProposalRequest: request}}
	}
	request := &pvproto.SignVoteRequest{Vote: f.vote(), ChainId: f.ChainID}
	return &pvproto.Message{Sum: &pvproto.Message_SignVoteRequest{SignVoteRequest: request}}
}

func (f fields) signBytes() []byte {
	if f.isProposal() {
		return types.ProposalSignBytes(f.ChainID, f.proposal())
	}
	return types.VoteSignBytes(f.ChainID, f.vote())
}

// validate runs a receiving node's checks of form, which the file signer does not make.
// They want signatures to be present, and do not verify them.
func (f fields) validate() error {
	placeholder := []byte{1}
	if f.isProposal() {
		signed := f.proposal()
		signed.Signature = placeholder
		_, err := types.ProposalFromProto(signed)
		return err
	}
	signed := must(types.VoteFromProto(f.vote()))
	signed.Signature = placeholder
	if len(f.Extension) > 0 {
		signed.ExtensionSignature = placeholder
	}
	return signed.ValidateBasic()
}
