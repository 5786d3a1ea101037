"""Network meta-analysis, in which each study compares two or more of many treatments.

=============  ==========================================================================================
`studies`      Which arms each study has, and what the effects and variances of its pairs say about them
`rotation`     From the pairs of each study to independent contrasts
`likelihood`   The likelihood of those contrasts, for the core
`evidence`     Direct against indirect evidence, and the test of inconsistency
`ranking`      P-scores, and the intervals of ranks
=============  ==========================================================================================

An *arm* is the group that got one treatment in one study. A *pair* is a row of the data: two arms of a study, with the
effect of the first against the second. A study with ``m`` arms has ``m (m - 1) / 2`` pairs, but only ``m - 1``
independent *contrasts*. A *comparison* is two treatments, in any study, and a *design* is a study's set of treatments.
"""
