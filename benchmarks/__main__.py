from benchmarks import reading

reading.run()
