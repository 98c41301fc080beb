"""The headline speeds in one short run: against aggregate, an earlier release, and NumPy."""

from benchmarks import gibbs_over_http, machine, peers, release, treaties
from bigjump.jobs.warm_up import warm_up

if __name__ == "__main__":
    warm_up()
    print(machine())
    peers.race()
    release.report()
    treaties.against_numpy([(True, 1)])
    gibbs_over_http.report()
