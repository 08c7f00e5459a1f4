module pawl/interop/adapters

go 1.26

require (
	github.com/Fantom-foundation/lachesis-base v0.0.0-20240116072301-a75735c4ef00
	github.com/Sperax/bdls v1.3.9
	pawl/adapters/go v0.0.0
)

require (
	github.com/emirpasic/gods v1.18.1 // indirect
	github.com/ethereum/go-ethereum v1.15.0 // indirect
	github.com/gogo/protobuf v1.3.2 // indirect
	github.com/holiman/uint256 v1.3.2 // indirect
	github.com/pkg/errors v0.9.1 // indirect
	github.com/status-im/keycard-go v0.3.2 // indirect
	golang.org/x/crypto v0.50.0 // indirect
	golang.org/x/net v0.53.0 // indirect
	golang.org/x/sys v0.43.0 // indirect
	golang.org/x/text v0.36.0 // indirect
	google.golang.org/genproto/googleapis/rpc v0.0.0-20260414002931-afd174a4e478 // indirect
	google.golang.org/grpc v1.82.1 // indirect
	google.golang.org/protobuf v1.36.11 // indirect
)

replace pawl/adapters/go => ../../../adapters/go

replace github.com/Fantom-foundation/lachesis-base => github.com/Fantom-foundation/lachesis-base-sonic v0.0.0-20260429065829-930ae462cd09
