"""Accelerators, float32, several devices and several processes."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import svjjax as sj
from tests.monte_carlo.common import KEY, MARKET, SMOOTH, assert_agrees

pytestmark = pytest.mark.thorough

BATES = sj.Bates(**SMOOTH, intensity=1.0, jump_mean=-0.1, jump_std=0.1)
BARRIER = sj.Barrier(strike=100.0, maturity=1.0, barrier=85.0, knock="down-and-out", rebate=1.0)

WORKER = """
import json, sys, jax
if len(sys.argv) > 1:
    jax.distributed.initialize(sys.argv[1], 2, int(sys.argv[2]), coordinator_bind_address=sys.argv[1])
import svjjax as sj
engine = sj.MonteCarlo(key=jax.random.key(0), paths=9001, steps=2)
def price(sigma):
    call = sj.European(strike=100.0, maturity=1.0)
    return sj.price(sj.BlackScholes(sigma=sigma), sj.Market(spot=100.0, rate=0.03), call, engine=engine)
numbers = [float(value) for value in jax.jit(jax.value_and_grad(price))(0.2)]
numbers.append(float(price(0.2)))
numbers.append(float(price(jax.device_put(0.2, jax.local_devices()[-1]) if len(sys.argv) == 1 else 0.2)))
numbers.append(sj.calibrate(sj.BlackScholes, sj.example_quotes("dax"), starts=3).model.sigma)
print(json.dumps([jax.device_count(), *numbers]))
"""


def start(*arguments, program=WORKER, **environment):
    command, root = [sys.executable, "-c", program, *arguments], Path(__file__).parents[2]
    # A proxy must not come between two processes on loopback.
    inherited = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment = inherited | {"JAX_PLATFORMS": "cpu"} | environment
    return subprocess.Popen(command, env=environment, cwd=root, stdout=subprocess.PIPE, text=True)


def answer(process):
    try:
        return json.loads(process.communicate(timeout=300)[0].strip().splitlines()[-1])
    finally:
        process.kill()


def test_two_processes_of_two_devices_give_the_same_numbers_as_one_process_or_device():
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{spare.getsockname()[1]}"
    _, *expected = answer(start(JAX_NUM_CPU_DEVICES="3"))
    np.testing.assert_allclose(expected[2:4], expected[0], rtol=1e-9)
    processes = [start(address, rank, JAX_NUM_CPU_DEVICES="2") for rank in "01"]
    for devices, *numbers in map(answer, processes):
        assert devices == 4
        np.testing.assert_allclose(numbers, expected, rtol=1e-9)


DEVICES = """
import json, warnings, jax, numpy as np, svjjax as sj
from jax.sharding import Mesh, NamedSharding, PartitionSpec
engine, market = sj.MonteCarlo(key=jax.random.key(0), steps=4), sj.Market(spot=100.0, rate=0.03)
call = sj.European(strike=100.0, maturity=1.0)
def price(sigma):
    return sj.price(sj.BlackScholes(sigma=sigma), market, call, engine=engine)
used = [len(jax.jit(price)(0.2).devices())]
sigma = jax.device_put(0.2, jax.devices()[-1])
used.append(jax.jit(lambda sigma: price(sigma))(sigma).device.id)
split = NamedSharding(Mesh(jax.devices(), ("x",)), PartitionSpec("x"))
calls = sj.European(strike=jax.device_put(np.array([70.0, 100.0, 140.0]), split), maturity=10.0)
model = sj.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma_v=1.0, rho=-0.9)
with warnings.catch_warnings(record=True) as caught:
    found = sj.price(model, market, calls, engine=engine)
print(json.dumps([*used, found.sharding == split, "would do" in str(caught[0].message)]))
"""


def test_a_traced_job_spreads_unless_arrays_are_placed_and_placed_ones_warn():
    assert answer(start(program=DEVICES, JAX_NUM_CPU_DEVICES="3")) == [3, 2, True, True]


def test_without_64_bit_mode():
    _, price, vega, *_ = answer(start(JAX_ENABLE_X64="0"))
    np.testing.assert_allclose([price, vega], [9.4134, 38.667], rtol=0.05)


def test_a_gradient_lowers_for_cuda_in_float32_with_no_callback_and_no_promotion():
    engine = sj.MonteCarlo(key=KEY, paths=4096, steps=4, sobol=True)
    job = jax.tree.map(np.float32, (BATES, MARKET, BARRIER))
    gradient = jax.jit(jax.value_and_grad(lambda *job: sj.price(*job, engine=engine)))
    exported = jax.export.export(gradient, platforms=["cuda"])(*job)
    text = exported.mlir_module()
    assert not re.search(r"custom_call @\w*callback", text)
    assert "4096xf64" not in text
    assert {aval.dtype.name for aval in exported.out_avals} == {"float32"}


def test_float32_sums_stay_accurate_over_a_hundred_million_paths():
    job = sj.BlackScholes(sigma=0.2), MARKET, sj.Digital(strike=100.0, maturity=1.0)
    engine = sj.MonteCarlo(key=KEY, paths=10**8, steps=1)
    result = sj.estimate(*jax.tree.map(np.float32, job), engine=engine)
    assert result.price.dtype == result.error.dtype == np.float32
    assert result.error < 3e-5
    assert_agrees(result, sj.price(*job))
