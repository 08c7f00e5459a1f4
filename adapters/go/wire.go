package pawl

import "google.golang.org/protobuf/encoding/protowire"

// The messages are a few fields of bytes. Generated types would register Tendermint's names a second time in a
// program that has them already.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(message any) ([]byte, error) { return *message.(*[]byte), nil }

func (rawCodec) Unmarshal(data []byte, message any) error {
	*message.(*[]byte) = append([]byte(nil), data...)
	return nil
}

// encode numbers the fields from 1.
func encode(fields ...[]byte) (message []byte) {
	for index, value := range fields {
		message = protowire.AppendTag(message, protowire.Number(index+1), protowire.BytesType)
		message = protowire.AppendBytes(message, value)
	}
	return message
}

// field is nil if the message lacks it.
func field(message []byte, wanted protowire.Number) []byte {
	for {
		number, kind, length := protowire.ConsumeField(message)
		if length < 0 {
			return nil
		}
		if number == wanted && kind == protowire.BytesType {
			_, _, tagLength := protowire.ConsumeTag(message)
			value, _ := protowire.ConsumeBytes(message[tagLength:])
			return value
		}
		message = message[length:]
	}
}
