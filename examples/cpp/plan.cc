// Plans a spherical target with nothing but planner.proto and stock gRPC.
// Usage: [ISOFRONT_TOKEN=...] plan 127.0.0.1:50551
#include <grpcpp/grpcpp.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>
#include <thread>

#include "planner.grpc.pb.h"

namespace v1 = isofront_protos::v1;

namespace {

constexpr int kSide = 40;
constexpr double kVoxelMm = 0.5;
constexpr double kRadiusMm = 6;
constexpr size_t kPieceBytes = 1 << 20;
constexpr int kMostReconnections = 60;

std::unique_ptr<grpc::ClientContext> NewContext() {
  auto context = std::make_unique<grpc::ClientContext>();
  if (const char* token = std::getenv("ISOFRONT_TOKEN")) {
    context->AddMetadata("authorization", std::string("Bearer ") + token);
  }
  return context;
}

// Appends a ball's voxels to the payload, and points the mask at them.
void AddBall(v1::Mask* mask, std::string* payload) {
  v1::Array* voxels = mask->mutable_voxels();
  voxels->set_element_type(v1::ELEMENT_TYPE_UINT8);
  voxels->set_payload_offset(payload->size());
  for (int axis = 0; axis < 3; ++axis) voxels->add_shape(kSide);
  const double first = -kVoxelMm * (kSide - 1) / 2;
  for (int n = 0; n < kSide * kSide * kSide; ++n) {
    const double x = first + kVoxelMm * (n / kSide / kSide);
    const double y = first + kVoxelMm * (n / kSide % kSide);
    const double z = first + kVoxelMm * (n % kSide);
    payload->push_back(x * x + y * y + z * z < kRadiusMm * kRadiusMm);
  }
  const double affine[] = {kVoxelMm, 0, 0, first, 0, kVoxelMm, 0, first,
                           0, 0, kVoxelMm, first, 0, 0, 0, 1};
  for (double value : affine) mask->add_index_to_lps_mm(value);
}

grpc::Status Submit(v1::Planner::Stub& stub, v1::SubmitResponse* response) {
  v1::SubmitRequest request;
  std::string payload;
  v1::JobSpec* spec = request.mutable_header()->mutable_spec();
  v1::Target* target = spec->mutable_case_()->add_targets();
  target->set_name("Ball");
  target->set_prescription_gy(18);
  AddBall(target->mutable_geometry()->mutable_mask(), &payload);
  spec->mutable_settings()->set_grid(3);
  spec->set_payload_bytes(payload.size());

  auto context = NewContext();
  auto writer = stub.Submit(context.get(), response);
  bool open = writer->Write(request);
  for (size_t start = 0; open && start < payload.size(); start += kPieceBytes) {
    request.set_payload(payload.substr(start, kPieceBytes));
    open = writer->Write(request);
  }
  writer->WritesDone();
  return writer->Finish();
}

void Print(const v1::Event& event) {
  if (event.has_plan()) {
    const v1::Plan& plan = event.plan();
    std::printf("plan %u: coverage %.3f, beam-on %.1f min%s\n", plan.plan_id(),
                plan.metrics().conformity().coverage(), plan.metrics().beam_on_min(),
                plan.status() == v1::PLAN_STATUS_CONVERGED ? "" : " (not converged)");
  } else if (event.has_summary()) {
    for (const auto& warning : event.summary().warnings()) std::printf("warning: %s\n", warning.c_str());
    std::printf("%d plans are Pareto-optimal\n", event.summary().pareto_ids_size());
  }
}

// Resumes after a lost connection, and so sees each event once.
grpc::Status Watch(v1::Planner::Stub& stub, const std::string& job_id) {
  v1::WatchRequest request;
  request.set_job_id(job_id);
  for (int attempt = 0;; ++attempt) {
    auto context = NewContext();
    auto reader = stub.Watch(context.get(), request);
    for (v1::WatchResponse response; reader->Read(&response);) {
      Print(response.event());
      request.set_from_position(response.position() + 1);
    }
    const grpc::Status status = reader->Finish();
    if (status.error_code() != grpc::UNAVAILABLE || attempt == kMostReconnections) return status;
    std::this_thread::sleep_for(std::chrono::seconds(1));
  }
}

}  // namespace

int main(int argc, char** argv) {
  // Off loopback, use grpc::SslCredentials.
  auto stub = v1::Planner::NewStub(
      grpc::CreateChannel(argc > 1 ? argv[1] : "127.0.0.1:50551", grpc::InsecureChannelCredentials()));
  v1::SubmitResponse submitted;
  grpc::Status status = Submit(*stub, &submitted);
  if (status.ok()) status = Watch(*stub, submitted.job().job_id());
  if (!status.ok()) std::fprintf(stderr, "error %d: %s\n", status.error_code(), status.error_message().c_str());
  return status.ok() ? 0 : 1;
}
