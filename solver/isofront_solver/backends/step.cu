// All element-wise work of one ADMM iteration. admm.py derives it, and cpu.py is its twin.

extern "C" __global__ void admm_step(
    float* change, float* reflection, const float* correction, const float* drift,
    const float* lower, const float* upper, float sign, float relaxation, float keep,
    long long size) {
    const long long stride = (long long)gridDim.x * blockDim.x;
    for (long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x; i < size; i += stride) {
        const float low = lower[i], high = upper[i];
        const float z0 = fminf(fmaxf(0.f, low), high);
        const float x = drift[i] + reflection[i] + sign * correction[i];
        float w = change[i];
        w = keep * (w + relaxation * (x - (fminf(fmaxf(w, low), high) - z0)));
        change[i] = w;
        reflection[i] = 2.f * (fminf(fmaxf(w, low), high) - z0) - w;
    }
}
