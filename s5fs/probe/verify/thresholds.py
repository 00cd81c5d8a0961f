"""Every number that decides a verdict, with the test that fails if it is halved or doubled.

The tests are in `tests/probe/test_verdict.py`. `make verdicts` shows what a change does to both
error rates. A number that moves neither does not belong here, or anywhere.
"""

# So many blocks that lie whole elsewhere mean a misreading. One may be a wrong pointer.
MOVED_BLOCKS = 2  # test_one_moved_block_is_damage_and_two_are_a_misreading

# A fault is everywhere if so many places have it,
SEVERAL = 3  # test_a_fault_is_everywhere_if_several_files_have_it_and_nearly_all
# and they outnumber the sound ones by this much. An order that fits the other way round is taken.
NEARLY_ALL = 4  # The same test.

# A raw file that lacks no more of its volume may have had sectors left out. It is two tracks.
FEW_SECTORS = 36  # test_a_dump_that_is_a_few_sectors_short_is_in_doubt

# A sector with fewer zero bytes is noise, and so damage.
ZEROS_IN_A_STRUCTURE = 16  # test_noise_has_hardly_any_zeros

# Only up to this size is every sector order tried.
FLOPPY_SIZE = 4 << 20  # test_tracks_are_put_in_order_only_on_a_floppy

# The quick check reads so many sectors of inodes, and on a hard disk fewer by the cost of a seek.
SAMPLE_FOR_READING = 48  # test_the_quick_check_reads_a_short_list_whole_and_samples_a_long_one
SAMPLE_FOR_WRITING = 256  # The same test.
COST_OF_A_SEEK = 4  # The same test.

# The rest bound the work that any image can cause. With more, a verdict only takes longer.
MOST_PREDICTIONS = 300_000
MOST_COMPARED = 200  # Of the failed predictions of one kind.
SEARCHED_MIB = 32  # For moved blocks.
ORDER_SEARCH_STEPS = 1_600_000
FORGIVING_SEARCH_STEPS = 600_000  # With damage allowed for, each step costs more.
