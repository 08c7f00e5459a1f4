package main

import (
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/libs/protoio"
	pvproto "github.com/cometbft/cometbft/proto/tendermint/privval"
)

type exchange struct {
	Name     string   `json:"name"`
	KeyType  string   `json:"key_type"`
	Request  hexBytes `json:"request"`
	Response hexBytes `json:"response"`
}

var ping = &pvproto.Message{Sum: &pvproto.Message_PingRequest{PingRequest: &pvproto.PingRequest{}}}

func pubKeyRequest(chain string) *pvproto.Message {
	return &pvproto.Message{Sum: &pvproto.Message_PubKeyRequest{PubKeyRequest: &pvproto.PubKeyRequest{ChainId: chain}}}
}

func framed(message *pvproto.Message) hexBytes { return must(protoio.MarshalDelimited(message)) }

func messageVectors(stateDir string) any {
	var exchanges []exchange
	add := func(name string, key crypto.PrivKey, request *pvproto.Message) {
		reply := newFileSigner(stateDir, key, chainID).handle(must(request.Marshal()))
		exchanges = append(exchanges, exchange{name, key.Type(), framed(request), framed(reply)})
	}

	add("ping", validatorKey, ping)
	for _, key := range keysOfEveryType() {
		add("public key, "+key.Type(), key, pubKeyRequest(chainID))
	}
	add("proposal", validatorKey, proposal(42, 0, blockA).message())
	add("prevote", validatorKey, prevote(42, 0, blockA).message())
	add("precommit for nil", validatorKey, precommit(42, 0, nil).message())
	add("precommit with an extension", validatorKey, precommit(42, 0, blockA).extended("price=17").message())
	add("error: public key for another chain", validatorKey, pubKeyRequest("other-1"))
	add("error: proposal for another chain", validatorKey, proposal(42, 0, blockA).on("other-1").message())
	add("error: vote for another chain", validatorKey, prevote(42, 0, blockA).on("other-1").message())
	add("error: prevote with an extension", validatorKey, prevote(42, 0, blockA).extended("price=17").message())

	return map[string]any{"chain_id": chainID, "exchanges": exchanges}
}
