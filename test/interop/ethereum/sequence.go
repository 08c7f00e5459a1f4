package main

import (
	"bytes"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/accounts"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/clique"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
)

var (
	hex   = hexutil.Encode
	other = common.HexToAddress("0x00c0ffee254729296a45a3885639ac7e10f9d549")
)

func sequence() []step {
	r := newRecorder()
	r.record(step{Name: "accounts", Result: []common.Address{account.Address}}, func() error {
		r.client.Accounts()
		return nil
	})
	headers(r)
	transactions(r)
	for _, text := range []string{"", "one notch forward", "größer ✓"} {
		digest, preimage := accounts.TextAndHash([]byte(text))
		signature := must(crypto.Sign(digest, key))
		s := step{Name: fmt.Sprintf("text of %d bytes", len(text)), Preimage: hex([]byte(preimage)), Signature: hex(signature)}
		signature[64] += 27
		s.Result = hex(signature)
		r.record(s, func() error { _, err := r.client.SignText(account, []byte(text)); return err })
	}
	return r.steps
}

func header(change func(*types.Header)) []byte {
	h := &types.Header{
		ParentHash: crypto.Keccak256Hash([]byte("parent")), UncleHash: types.EmptyUncleHash,
		Root: crypto.Keccak256Hash([]byte("state")), TxHash: types.EmptyTxsHash, ReceiptHash: types.EmptyReceiptsHash,
		Difficulty: big.NewInt(2), Number: big.NewInt(300), GasLimit: 30_000_000, Time: 1_700_000_000,
		Extra: make([]byte, 32+crypto.SignatureLength), BaseFee: big.NewInt(7),
	}
	change(h)
	return clique.CliqueRLP(h)
}

func (r *recorder) data(s step, from accounts.Account, mime string, data []byte) {
	r.record(s, func() error { _, err := r.client.SignData(from, mime, data); return err })
}

func headers(r *recorder) {
	for _, c := range []struct {
		name, refused string
		change        func(*types.Header)
	}{
		{"header", "", func(h *types.Header) {}},
		{"another header at that number", "", func(h *types.Header) { h.GasUsed, h.Difficulty = 21_000, big.NewInt(1) }},
		{"header at a lower number, before London", "", func(h *types.Header) { h.Number, h.BaseFee = big.NewInt(1), nil }},
		{"header that votes a signer in", "", func(h *types.Header) { h.Coinbase, h.Nonce = other, types.EncodeNonce(1<<64-1) }},
		{"header that votes a signer out", "", func(h *types.Header) { h.Coinbase = other }},
		{"checkpoint with two signers", "", func(h *types.Header) {
			h.Extra = bytes.Join([][]byte{h.Extra[:32], other[:], account.Address[:], h.Extra[32:]}, nil)
		}},
		{"header at number 0", "invalid", func(h *types.Header) { h.Number = new(big.Int) }},
		{"header with difficulty 3", "invalid", func(h *types.Header) { h.Difficulty = big.NewInt(3) }},
		{"header with uncles", "invalid", func(h *types.Header) { h.UncleHash = h.Root }},
		{"header with a mix digest", "invalid", func(h *types.Header) { h.MixDigest = h.Root }},
		{"header with a nonce that is no vote", "invalid", func(h *types.Header) { h.Nonce = types.EncodeNonce(1) }},
		{"header with part of a signer", "invalid", func(h *types.Header) { h.Extra = append(h.Extra, 1) }},
	} {
		preimage, s := header(c.change), step{Name: c.name, Refused: c.refused}
		if c.refused == "" {
			s.Preimage, s.Signature = hex(preimage), hex(must(crypto.Sign(crypto.Keccak256(preimage), key)))
			s.Result = s.Signature
		}
		r.data(s, account, accounts.MimetypeClique, preimage)
	}
	sound := header(func(*types.Header) {})
	r.data(step{Name: "header of another account", Refused: "forbidden"}, accounts.Account{Address: other}, accounts.MimetypeClique, sound)
	r.data(step{Name: "another content type", Refused: "forbidden"}, account, accounts.MimetypeTypedData, sound)
}

func transactions(r *recorder) {
	price, tip, ether := big.NewInt(3_000_000_000), big.NewInt(127), new(big.Int).Lsh(big.NewInt(1), 200)
	list := types.AccessList{{Address: other, StorageKeys: []common.Hash{{}, {31: 1}}}, {Address: account.Address, StorageKeys: []common.Hash{}}}
	code := bytes.Repeat([]byte{0x60, 0x00}, 40)
	legacy := types.NewTx(&types.LegacyTx{GasPrice: price, Gas: 21_000, To: &other, Value: ether})
	dynamic := func(id *big.Int, nonce uint64) *types.Transaction {
		return types.NewTx(&types.DynamicFeeTx{ChainID: id, Nonce: nonce, GasTipCap: tip, GasFeeCap: price, Gas: 90_000, To: &other, AccessList: list})
	}
	r.transaction("type 0", legacy)
	r.transaction("type 0 with that nonce again, which makes a contract", types.NewTx(&types.LegacyTx{Gas: 90_000, Data: code}))
	r.transaction("type 1", types.NewTx(&types.AccessListTx{ChainID: chainID, Nonce: 128, GasPrice: price, Gas: 90_000, To: &other, Data: []byte{0}, AccessList: list}))
	r.transaction("type 1 with an empty list", types.NewTx(&types.AccessListTx{ChainID: chainID, Nonce: 1, GasPrice: price, Gas: 21_000, To: &common.Address{}}))
	r.transaction("type 2", dynamic(chainID, 1<<64-2))
	r.transaction("type 2 that makes a contract", types.NewTx(&types.DynamicFeeTx{ChainID: chainID, GasFeeCap: price, Gas: 90_000, Data: code}))
	for nonce := uint64(0); ; nonce++ {
		if _, sigR, _ := signed(dynamic(chainID, nonce)).RawSignatureValues(); sigR.BitLen() <= 248 {
			r.transaction("type 2 whose r starts with a zero byte", dynamic(chainID, nonce))
			break
		}
	}
	refuse := func(name, code string, tx *types.Transaction, id *big.Int) {
		r.record(step{Name: name, Refused: code}, func() error { _, err := r.client.SignTx(account, tx, id); return err })
	}
	refuse("type 0 of another chain", "forbidden", legacy, big.NewInt(1))
	refuse("type 2 of another chain", "forbidden", dynamic(big.NewInt(1), 0), chainID)
	refuse("type 0 of every chain", "forbidden", legacy, nil)
	r.data(step{Name: "type 0 as a header", Refused: "invalid"}, account, accounts.MimetypeClique, preimageOf(legacy))
	r.data(step{Name: "type 2 as a header", Refused: "invalid"}, account, accounts.MimetypeClique, preimageOf(dynamic(chainID, 0)))
}

func signed(tx *types.Transaction) *types.Transaction {
	return must(types.SignTx(tx, types.NewLondonSigner(chainID), key))
}

func (r *recorder) transaction(name string, tx *types.Transaction) {
	preimage, result := preimageOf(tx), signed(tx)
	s := step{Name: name, Preimage: hex(preimage), Signature: hex(must(crypto.Sign(crypto.Keccak256(preimage), key)))}
	s.Result = object{"raw": hex(must(result.MarshalBinary())), "tx": result}
	r.record(s, func() error { _, err := r.client.SignTx(account, tx, chainID); return err })
}

// The library gives only the hash, so the preimage is cut from its own encoding and checked against that hash.
func preimageOf(tx *types.Transaction) []byte {
	encoded, prefix := must(tx.MarshalBinary()), []byte{}
	if tx.Type() != types.LegacyTxType {
		prefix, encoded = []byte{tx.Type()}, encoded[1:]
	}
	var fields []any
	check(rlp.DecodeBytes(encoded, &fields))
	fields = fields[:len(fields)-3]
	if tx.Type() == types.LegacyTxType {
		fields = append(fields, chainID, uint(0), uint(0))
	}
	preimage := append(prefix, must(rlp.EncodeToBytes(fields))...)
	if crypto.Keccak256Hash(preimage) != types.NewLondonSigner(chainID).Hash(tx) {
		panic("the preimage does not have the transaction's hash")
	}
	return preimage
}
