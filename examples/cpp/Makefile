# On Debian: apt-get install g++ pkg-config libgrpc++-dev libprotobuf-dev protobuf-compiler-grpc
PROTOS ?= ../../protos/isofront_protos/v1
BUILD ?= build

$(BUILD)/plan: plan.cc $(PROTOS)/planner.proto
	mkdir -p $(BUILD)
	protoc -I $(PROTOS) --cpp_out=$(BUILD) --grpc_out=$(BUILD) \
	    --plugin=protoc-gen-grpc=$$(command -v grpc_cpp_plugin) planner.proto
	cat $(BUILD)/planner.pb.cc $(BUILD)/planner.grpc.pb.cc plan.cc \
	    | $(CXX) -std=c++17 -I $(BUILD) -x c++ - $$(pkg-config --cflags --libs grpc++ protobuf) -o $@
